import assert from "node:assert/strict";
import { test } from "node:test";
import { openPage } from "../support/browser.js";
import { startWriter, until } from "../support/processes.js";
import { ids, message, startBuffered } from "../support/streams.js";

const HOSTILE = "<img src=x onerror=\"document.title='taken'\">";

test("the page shows the source, the ring, the rate and the channels, with names as text", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  const build = (id) =>
    message(id, [
      { name: "BPM:X", value: Float64Array.of(id) },
      { name: HOSTILE, value: null },
    ]);
  await feed(ids(1, 50), build);
  const writer = await startWriter(t, address);
  await writer.put("/start_pulse_id/1");
  const page = await openPage(t, `http://127.0.0.1:${buffer.restPort}/`);
  const shows = async (selector, pattern) => pattern.test(await page.textContent(selector));
  const names = () => page.locator("#channels td:first-child").allTextContents();

  let id = 50;
  await until(async () => {
    await feed([++id], build);
    return (
      (await shows("#state", /receiving/)) && (await shows("#readers", new RegExp(`:${writer.child.pid}: at \\d+`)))
    );
  });
  assert.equal(await page.textContent("#oldest"), "oldest pulse 1");
  assert.deepEqual(await names(), [HOSTILE, "BPM:X"]);
  await until(async () => (await page.getAttribute("#line", "points")).includes(" "));
  await page.fill("#filter", "bpm");
  assert.deepEqual(await names(), ["BPM:X"]);
  assert.equal(await page.title(), "sf-bsread buffer");

  await until(() => shows("#state", /silent/));
  await buffer.kill();
  await until(() => shows("#alert", /does not answer/));
});

test("a page from another origin cannot kill the writer", async (t) => {
  const { buffer, address } = await startBuffered(t);
  const writer = await startWriter(t, address);
  const page = await openPage(t, `http://127.0.0.1:${buffer.restPort}/`);
  await page.evaluate((url) => location.assign(url), `http://127.0.0.1:${writer.restPort}/kill`);
  await writer.logged(/Refused a request/);
  assert.equal((await writer.call("GET", "/status")).status, "waiting");
});
