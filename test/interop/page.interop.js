import assert from "node:assert/strict";
import { test } from "node:test";
import { assertFitsPhone, faintTexts, openPage } from "../support/browser.js";
import { scratch, startBuffer, startWriter, until } from "../support/processes.js";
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
  await until(() => shows("#stale", /does not answer/));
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

  await page.waitForSelector("#channels tr");
  await assertFitsPhone(page);
  assert.deepEqual(await faintTexts(page), []);
});

test("a page from another origin cannot kill the writer", async (t) => {
  const { buffer, address } = await startBuffered(t);
  const writer = await startWriter(t, address);
  const page = await openPage(t, `http://127.0.0.1:${buffer.restPort}/`);
  await page.evaluate((url) => location.assign(url), `http://127.0.0.1:${writer.restPort}/kill`);
  await writer.logged(/Refused a request/);
  assert.equal((await writer.call("GET", "/status")).status, "waiting");
});
