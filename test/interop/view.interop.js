import assert from "node:assert/strict";
import { test } from "node:test";
import { openPage } from "../support/browser.js";
import { startBuffer, startSimulator, until } from "../support/processes.js";

/** The colours on a canvas, each as "r,g,b", with the number of its pixels. */
const coloursOf = (page, selector) =>
  page.$eval(selector, (canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const counts = {};
    for (let at = 0; at < data.length; at += 4) {
      const colour = data.subarray(at, at + 3).join();
      counts[colour] = (counts[colour] ?? 0) + 1;
    }
    return counts;
  });

async function openView(page, name, about) {
  await page.keyboard.press("Escape");
  await page.getByRole("link", { name }).click();
  await page.locator("#about", { hasText: about }).waitFor();
}

test("a click opens a live view of a scalar, a waveform, an image or a text, compressed or from a detector", async (t) => {
  const simulated = async (...flags) => {
    const { address } = await startSimulator(t, "--rate", 20, ...flags);
    return `http://127.0.0.1:${(await startBuffer(t, address, ["-b", 200])).restPort}/`;
  };
  const page = await openPage(t, await simulated("--compression", "bitshuffle_lz4"));
  const pointedAt = async () => {
    await page.hover(".u-over");
    return (await page.locator(".u-value").allTextContents()).map(Number);
  };
  const drawsCurve = () => until(async () => (await coloursOf(page, "#curve canvas"))["28,102,168"] > 50);

  await openView(page, "SIM:SCALAR-0000", "float64");
  const first = await page.textContent("#single");
  await until(async () => Number(await page.textContent("#single")) > Number(first));
  await drawsCurve();
  const [id, value] = await until(async () => (await pointedAt()).every(Boolean) && pointedAt());
  assert.equal(value, id);

  await openView(page, "SIM:WAVEFORM-0000", "float32, 2048");
  await drawsCurve();
  await until(async () => Math.abs((await pointedAt())[0] - 1024) < 10);
  await openView(page, "SIM:TEXT", "string");
  assert.match(await page.textContent("#single"), /^pulse \d+$/);
  await openView(page, "SIM:IMAGE", "uint16, 48 × 64");
  assert.ok(Number(await page.textContent("#high")) >= 4000);
  assert.ok((await coloursOf(page, "#image"))["255,240,110"] > 0);

  await page.goto(await simulated("--preset", "detector"));
  await openView(page, "array", "1024 × 1280, reduced 4 to 1");
  const colours = await coloursOf(page, "#image");
  assert.ok(colours["255,240,110"] > 0 && colours["12,10,50"] > 10_000);
});
