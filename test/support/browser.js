// Opens pages in headless Chromium, and looks at them as a reader would.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";
import { atEnd, until } from "./processes.js";

export const PHONE = { width: 390, height: 800 };

/** `options` are Playwright's for a context, such as `hasTouch`. An error in the page's script fails the test. */
export async function openPage(t, url, options = {}) {
  const executablePath =
    process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
  const args = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  const browser = await chromium.launch({ executablePath, args });
  const errors = [];
  atEnd(t, () => browser.close());
  t.after(() => assert.deepEqual(errors, []));
  const page = await browser.newPage({ viewport: { width: 1000, height: 800 }, ...options });
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => errors.push(error));
  await page.goto(url);
  return page;
}

/** The address of a buffer's or a broker's page. */
export const pageOf = ({ restPort }, hash = "") => `http://127.0.0.1:${restPort}/${hash}`;

/** Waits until the text of what the selector finds matches, and returns the match. Several elements make a line each. */
export function shows(page, selector, pattern) {
  let text;
  const matches = async () => {
    text = (await page.locator(selector).allInnerTexts()).map((each) => each.replace(/\s+/g, " ").trim()).join("\n");
    return pattern.exec(text);
  };
  return until(matches, () => `${pattern} in ${selector}, which has: ${text}`);
}

/** Waits until the page has asked for this route so many times more, and so has shown the answers before the last. */
export async function refreshed(page, route, times = 3) {
  for (let left = times; left > 0; left--) await page.waitForResponse((reply) => reply.url().includes(`/${route}`));
}

/** The texts whose contrast is below 4.5:1, in light or in dark. */
export async function faintTexts(page) {
  const faint = [];
  for (const colorScheme of ["dark", "light"]) {
    await page.emulateMedia({ colorScheme });
    const found = await page.evaluate(() => {
      const parts = (colour) => colour.match(/[\d.]+/g).map(Number);
      const linear = (part) => (part <= 10 ? part / 255 / 12.92 : ((part / 255 + 0.055) / 1.055) ** 2.4);
      const light = ([red, green, blue]) =>
        0.2126 * linear(red) + 0.7152 * linear(green) + 0.0722 * linear(blue) + 0.05;
      const behind = (element) => {
        const colour = parts(getComputedStyle(element).backgroundColor);
        return colour[3] === 0 ? behind(element.parentElement) : colour;
      };
      const hasText = ({ childNodes }) => [...childNodes].some((node) => node instanceof Text && node.data.trim());
      const texts = [...document.body.querySelectorAll("*")].filter((each) => hasText(each) && each.checkVisibility());
      return texts.flatMap((element) => {
        const lights = [light(parts(getComputedStyle(element).color)), light(behind(element))];
        const contrast = Math.max(...lights) / Math.min(...lights);
        return contrast < 4.5 ? `${element.textContent}: ${contrast.toFixed(1)}` : [];
      });
    });
    faint.push(...found.map((text) => `${colorScheme}: ${text}`));
  }
  return faint;
}

/** At a phone's width, no word is broken and the page does not scroll sideways. */
export async function assertFitsPhone(page) {
  await page.setViewportSize(PHONE);
  const found = await page.evaluate(() => {
    const [texts, range, broken] = [document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), new Range(), []];
    while (texts.nextNode()) {
      for (const { 0: word, index } of texts.currentNode.data.matchAll(/\w+/g)) {
        range.setStart(texts.currentNode, index);
        range.setEnd(texts.currentNode, index + word.length);
        if (new Set([...range.getClientRects()].map(({ top }) => top)).size > 1) broken.push(word);
      }
    }
    return { broken, width: document.documentElement.scrollWidth };
  });
  assert.deepEqual(found, { broken: [], width: PHONE.width });
}
