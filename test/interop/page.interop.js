import assert from "node:assert/strict";
import { test } from "node:test";
import { openPage } from "../support/browser.js";
import { scratch, startBuffer, startSimulator, startWriter, until } from "../support/processes.js";
import { ids, message, startBuffered, startProxy, startSource } from "../support/streams.js";

const HOSTILE = "<img src=x onerror=\"document.title='taken'\">";

test("the page shows the source, the ring, the rate and the channels, with names as text", async (t) => {
  const { buffer, source, address, feed } = await startBuffered(t);
  const build = (id) =>
    message(id, [
      { name: "BPM:X", value: Float64Array.of(id) },
      { name: HOSTILE, value: null },
    ]);
  await feed(ids(1, 50), build);
  const writer = await startWriter(t, address);
  await writer.range(1, 9999);
  const page = await openPage(t, `http://127.0.0.1:${buffer.restPort}/`);
  const shows = async (selector, pattern) => pattern.test(await page.textContent(selector));
  const names = () => page.locator("#channels td:first-child").allTextContents();

  let id = 50;
  await until(async () => {
    await feed([++id], build);
    return (
      (await shows("#state", /receiving/)) &&
      (await shows("#readers", new RegExp(`${writer.file} from pulse 1 to pulse 9999 · at \\d+.*:${writer.child.pid}`)))
    );
  });
  assert.match(await page.textContent("#ring-oldest"), /, pulse 1$/);
  await until(async () => (await names()).length > 0);
  assert.deepEqual(await names(), [HOSTILE, "BPM:X"]);
  await until(async () => (await page.getAttribute("#line", "points")).includes(" "));
  await page.fill("#filter", "bpm");
  await until(async () => (await names()).join() === "BPM:X");

  await until(() => shows("#state", /silent/));
  assert.equal(await page.title(), `⚠ silent · ${source.address}`);
  await until(() => shows("#channels .value", new RegExp(`^${id}$`)));
  await buffer.kill();
  await until(() => shows("#alert", /does not answer/));
});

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
  await page.getByRole("button", { name }).click();
  await page.locator("#about", { hasText: about }).waitFor();
}

test("a click opens a live view of a scalar, a waveform, an image or a text, compressed or from a detector", async (t) => {
  const simulated = async (...flags) => {
    const { address } = await startSimulator(t, "--rate", 20, ...flags);
    return `http://127.0.0.1:${(await startBuffer(t, address, ["-b", 200])).restPort}/`;
  };
  const page = await openPage(t, await simulated("--compression", "bitshuffle_lz4"));
  const errors = [];
  page.on("pageerror", (error) => errors.push(error));
  const pointedAt = async () => {
    await page.hover(".u-over");
    return (await page.locator(".u-value").allTextContents()).map(Number);
  };
  const drawsCurve = () => until(async () => (await coloursOf(page, "#curve canvas"))["47,127,193"] > 50);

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
  assert.deepEqual(errors, []);
});

test("ring and history show their holes, outages are listed, and no word breaks on a phone", async (t) => {
  const source = await startSource(t);
  const link = await startProxy(t, source.port);
  const buffer = await startBuffer(t, `127.0.0.1:${link.port}`, [
    "-b",
    150,
    "--history",
    scratch(t),
    "--history_age",
    "1h",
  ]);
  const build = (id) =>
    message(id, [{ name: "SARFE10-PBPG050:HAMP-INTENSITY-CAL:PHOTON-ENERGY", value: Float64Array.of(id) }]);
  await source.sendIds([...ids(1, 49), ...ids(60, 200)], build);
  await buffer.received(190);
  link.cut();
  await buffer.logged(/Lost the source.*Connected/s);
  await source.sendIds(ids(251, 300), build);
  await buffer.received(240);
  await (await startWriter(t, buffer.address)).put("/start_time/2020-02-03T04:05:06");
  const page = await openPage(t, `http://127.0.0.1:${buffer.restPort}/`);
  await page.locator("#readers", { hasText: "from 2020-02-03 04:05:06 ·" }).waitFor();
  const titles = (bar) => page.$$eval(`#${bar} .hole`, (holes) => holes.map(({ title }) => title).join("; "));
  await page.locator("#outages li", { hasText: "so far" }).waitFor();
  assert.match(
    await page.textContent("#outages li:last-child"),
    /^\d\d:\d\d:\d\d[\d.]+ sthe link .* downafter pulse 200$/,
  );
  assert.match(await titles("ring"), /^Nothing came .* after pulse 300; Nothing came .* after pulse 200$/);
  assert.match(await titles("history"), /after pulse 200; Pulses 50 to 59 are missing$/);

  await page.setViewportSize({ width: 390, height: 800 });
  await page.waitForSelector("#channels tr");
  const { broken, width } = await page.evaluate(() => {
    const [texts, range, broken] = [document.createTreeWalker(document.body, 4), new Range(), []];
    while (texts.nextNode()) {
      for (const { 0: word, index } of texts.currentNode.data.matchAll(/\w+/g)) {
        range.setStart(texts.currentNode, index);
        range.setEnd(texts.currentNode, index + word.length);
        if (range.getClientRects().length > 1) broken.push(word);
      }
    }
    return { broken, width: document.documentElement.scrollWidth };
  });
  assert.deepEqual({ broken, width }, { broken: [], width: 390 });
});

test("a page from another origin cannot kill the writer", async (t) => {
  const { buffer, address } = await startBuffered(t);
  const writer = await startWriter(t, address);
  const page = await openPage(t, `http://127.0.0.1:${buffer.restPort}/`);
  await page.evaluate((url) => location.assign(url), `http://127.0.0.1:${writer.restPort}/kill`);
  await writer.logged(/Refused a request/);
  assert.equal((await writer.call("GET", "/status")).status, "waiting");
});
