// The buffer's page as a whole: its state, its address, its channels, and what it does when the buffer is gone.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { assertFitsPhone, faintTexts, openPage, pageOf, refreshed, shows } from "../support/browser.js";
import { acquire, atEnd, startWriter, until } from "../support/processes.js";
import { BASE, ids, message, sendPaced, startBuffered } from "../support/streams.js";

const HOSTILE = "<img src=x onerror=\"document.title='taken'\">";
const LONG = "SARFE10-PBPG050:HAMP-INTENSITY-CAL:PHOTON-ENERGY";

/** Builds messages in which each of these channels has the id for its value, wherever its function says so. */
const having = (channels) => (id) =>
  message(
    id,
    Object.entries(channels).map(([name, sends]) => ({ name, value: sends(id) ? Float64Array.of(id) : null })),
  );
const always = () => true;
const namesOn = (page) => page.locator("#channels .name").allTextContents();

/** Sends every `step`th id from BASE on at the machine's pace, until the test ends or `stop` is called. */
function keepSending(t, source, build, step = 1) {
  const sending = { id: BASE, stopped: false };
  const begun = performance.now();
  const done = (async () => {
    for (; !sending.stopped; sending.id += step) {
      await sleep(begun + 10 * (sending.id - BASE) - performance.now());
      await source.send(build(sending.id));
    }
  })();
  sending.stop = () => Object.assign(sending, { stopped: true }) && done;
  // A message for a buffer that has died waits until the source is closed.
  atEnd(t, () => void sending.stop().catch(() => {}));
  return sending;
}

test("the page shows the state, the ring, the channels and where to record from, with names as text", async (t) => {
  const { buffer, source } = await startBuffered(t);
  const sending = keepSending(t, source, having({ [LONG]: always, [HOSTILE]: () => false }), 10);
  const page = await openPage(t, pageOf(buffer));
  await shows(page, "#state", /^receiving$/);
  await shows(page, "#ring-oldest", new RegExp(`, pulse ${BASE}$`));
  await until(async () => (await namesOn(page)).length > 0);
  assert.deepEqual(await namesOn(page), [HOSTILE, LONG]);
  await until(async () => (await page.getAttribute("#line", "points")).includes(" "));
  await acquire(t, await page.textContent("#record-from"), BASE, BASE + 20);
  await shows(page, "#recordings", /run\.h5 complete/);
  assert.deepEqual(await faintTexts(page), []);
  await assertFitsPhone(page);

  await sending.stop();
  await shows(page, "#state", /^silent$/);
  assert.equal(await page.title(), `⚠ silent · ${source.address}`);
  await shows(page, "#channels tr", new RegExp(`silent since \\d\\d:\\d\\d:\\d\\d ${sending.id - 10}$`));
  assert.deepEqual(await faintTexts(page), []);
});

test("when the buffer freezes or dies, what is shown looks stale wherever one has scrolled, and has its age", async (t) => {
  const { buffer, source } = await startBuffered(t);
  keepSending(t, source, having(Object.fromEntries(ids(100, 199).map((at) => [`C${at}`, always]))), 10);
  const page = await openPage(t, pageOf(buffer));
  await shows(page, "#channels tr:last-child", /^C199 .* Hz/);
  const last = page.locator("#channels tr:last-child .value");
  await last.scrollIntoViewIfNeeded();
  const look = () => last.evaluate((cell) => `${getComputedStyle(cell).color} ${getComputedStyle(cell).fontStyle}`);
  const isFresh = async () => (await look()) === "rgb(27, 31, 36) normal";
  await until(isFresh);

  for (const signal of ["SIGSTOP", "SIGKILL"]) {
    buffer.child.kill(signal);
    const [, age] = await shows(page, "#stale", /^The buffer does not answer\. .* from [\d:]+, ([\d.]+) s ago\.$/);
    await until(async () => Number((await shows(page, "#stale", /([\d.]+) s ago/))[1]) > Number(age));
    assert.equal(await look(), "rgb(89, 97, 107) italic");
    const { y } = await page.locator("#stale").boundingBox();
    assert.ok(y > 0 && y < 100 && (await page.evaluate(() => scrollY)) > 1000);
    assert.match(await page.title(), /^⚠ no answer/);
    if (signal === "SIGKILL") break;
    buffer.child.kill("SIGCONT");
    await until(async () => (await isFresh()) && !(await page.isVisible("#stale")));
  }
  assert.deepEqual(await faintTexts(page), []);
});

test("the filter and the view have an address, which can be reloaded, and Back goes back", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  const odd = "BPM:Y & #2+ä%";
  await feed(ids(1, 50), having({ "BPM:X": always, [odd]: always, OTHER: always }));
  const page = await openPage(t, pageOf(buffer));
  const lists = (...names) => until(async () => (await namesOn(page)).join() === names.join());
  const views = (name) => page.getByRole("dialog").getByText(name).first().waitFor();
  await lists("BPM:X", odd, "OTHER");
  await page.locator("#filter").pressSequentially("bpm:");
  await lists("BPM:X", odd);
  assert.equal(page.url(), pageOf(buffer, "#filter=bpm:"));
  await page.getByRole("link", { name: odd }).click();
  await views(odd);
  await page.reload();
  await views(odd);
  await page.goBack();
  await page.getByRole("dialog").waitFor({ state: "hidden" });
  await lists("BPM:X", odd);
  assert.equal(await page.inputValue("#filter"), "bpm:");
  await page.goBack();
  await lists("BPM:X", odd, "OTHER");
  assert.equal(await page.inputValue("#filter"), "");
  await page.goForward();
  await lists("BPM:X", odd);
});

test("a link in a logbook opens the page, but no other route of the buffer's, and none of a writer's", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  await feed([1]);
  const writer = await startWriter(t, address);
  const links = {
    page: pageOf(buffer, "#filter=a"),
    statistics: pageOf(buffer, "statistics"),
    stop: pageOf(writer, "stop"),
    kill: pageOf(writer, "kill"),
  };
  const html = Object.entries(links).map(([name, url]) => `<a href="${url}">${name}</a>`);
  const logbook = createServer((_, reply) => reply.setHeader("content-type", "text/html").end(html.join(" ")));
  await once(logbook.listen(0, "127.0.0.1"), "listening");
  atEnd(t, () => logbook.close());
  const entry = `http://127.0.0.1:${logbook.address().port}/`;
  const page = await openPage(t, entry);
  for (const name of ["statistics", "stop", "kill"]) {
    await page.getByRole("link", { name }).click();
    await shows(page, "body", /Requests from other web pages are refused/);
    await page.goto(entry);
  }
  assert.equal((await writer.call("GET", "/status")).status, "waiting");
  await page.getByRole("link", { name: "page" }).click();
  await shows(page, "#channels", /^A float64/);

  // A browser says less to another host than to its own.
  const statusOf = async (headers) => (await fetch(links.page, { headers })).status;
  assert.equal(await statusOf({ referer: entry }), 200);
  assert.equal(await statusOf({ origin: entry }), 403);
  assert.equal(await statusOf({ "sec-fetch-site": "cross-site", "sec-fetch-dest": "iframe" }), 403);
});

test("a slow channel is judged by its own cadence, and rows, focus and selected text stay", async (t) => {
  const { buffer, source, feed } = await startBuffered(t);
  let fails = false;
  const build = having({ FAST: always, SLOW: (id) => id % 800 === 0, FRAIL: () => !fails });
  await feed(ids(BASE - 8000, BASE - 10, 10), build);
  const sending = keepSending(t, source, build, 10);
  const page = await openPage(t, pageOf(buffer));
  await shows(page, "#channels tr", /^FAST .*\nSLOW .*\nFRAIL /);
  await page.getByRole("link", { name: "FRAIL" }).focus();
  const value = page.locator("#channels tr", { hasText: "FAST" }).locator(".value");
  const selected = await value.evaluate((cell) => {
    getSelection().selectAllChildren(cell);
    return String(getSelection());
  });
  assert.match(selected, /^\d{11}$/);

  await shows(page, "#channels tr", /^FAST .*\nSLOW .*last [67] s ago \d+\nFRAIL /);
  fails = true;
  await shows(page, "#channels tr", /^FRAIL .* silent since .*\nFAST .*\nSLOW /);
  await shows(page, "#alerts", /^1 steady channel fell silent/);
  const kept = await page.evaluate(() => [document.activeElement.textContent, String(getSelection())]);
  assert.deepEqual(kept, ["FRAIL", selected]);
  assert.equal(await value.evaluate((cell) => getComputedStyle(cell).fontStyle), "italic");
  await page.evaluate(() => getSelection().removeAllRanges());
  await until(async () => Number(await value.textContent()) > Number(selected));

  await sending.stop();
  await feed(ids(sending.id, sending.id + 4800, 10), having({ FAST: always, SLOW: () => false, FRAIL: always }));
  await shows(page, "#channels tr", /^SLOW .* silent since .*\nFAST .*\nFRAIL /);
});

test("a channel without a cadence keeps its place, and does not look live when it stays away", async (t) => {
  const { buffer, source } = await startBuffered(t);
  keepSending(t, source, having({ FAST: always, EVENTS: (id) => [10, 20, 70, 110].includes(id - BASE) }), 10);
  const page = await openPage(t, pageOf(buffer));
  await shows(page, "#channels tr", new RegExp(`^FAST .* Hz \\d+\\nEVENTS .* silent since .* ${BASE + 110}$`));
  assert.equal(await page.textContent("#alerts"), "");
});

test("a slow stream's rate does not flicker", async (t) => {
  const { buffer, source } = await startBuffered(t);
  const page = await openPage(t, pageOf(buffer));
  const sent = sendPaced(source, ids(BASE, BASE + 1200, 400));
  await buffer.received(3);
  await refreshed(page, "statistics", 2);
  while ((await buffer.statistics()).messages < 4) {
    const [, rate] = await shows(page, "#figures", /^Rate ([\d.]+) Hz/);
    assert.ok(Math.abs(rate - 0.25) < 0.1, rate);
    await refreshed(page, "statistics", 1);
  }
  await sent;
});
