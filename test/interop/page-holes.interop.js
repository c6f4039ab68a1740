// The holes and the outages on the buffer's page.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertFitsPhone, faintTexts, openPage, pageOf, shows } from "../support/browser.js";
import { scratch, startBuffer, until } from "../support/processes.js";
import { BASE, ids, message, sendPaced, startBuffered, startProxy, startSource } from "../support/streams.js";

const history = (t) => ["--history", scratch(t), "--history_age", "1h"];
const outageLasts = (buffer, cause, ms) =>
  buffer.reaches(({ outages: [latest], time }) => latest?.cause === cause && time - latest.since > ms);

async function spotsOf(buffer, bar) {
  let spots;
  await until(async () => {
    ({ spots } = (await (await fetch(`${pageOf(buffer)}holes`)).json())[bar]);
    return spots.length > 0;
  });
  return spots;
}

test("all holes are drawn, however many, and those from before a restart too", async (t) => {
  const flags = [...history(t), "-b", 100];
  const { buffer, source, feed } = await startBuffered(t, flags);
  let seed = 1;
  const drops = () => {
    seed = (seed * 48_271) % (2 ** 31 - 1);
    return seed % 10 === 0;
  };
  const sent = ids(1, 12_000).filter((id) => id <= 100 || id > 11_800 || !drops());
  await feed(sent);
  const holes = sent.filter((id, at) => at > 0 && id > sent[at - 1] + 1);
  assert.ok(holes.length > 1000);
  const page = await openPage(t, pageOf(buffer));
  await shows(
    page,
    "#history-holes summary",
    new RegExp(`^${holes.length} holes, ${12_000 - sent.length} pulses missing$`),
  );
  await shows(page, "#ring-holes summary", /^No holes$/);

  await buffer.kill("SIGTERM");
  const again = await startBuffer(t, source.address, flags);
  await feed(ids(12_051, 12_100), undefined, again);
  await page.goto(pageOf(again));
  await shows(
    page,
    "#history-holes summary",
    new RegExp(`^${holes.length + 1} holes, ${12_050 - sent.length} pulses missing$`),
  );
  const drawn = await page.$$eval("#history .hole", (all) => all.map(({ title }) => title));
  assert.match(
    drawn.at(-1),
    /50 pulses missing, 12001 to 12050, (the source did not deliver them; )?the buffer was restarted/,
  );
  const spans = drawn.map((title) => /, (\d+)(?: to (\d+))?, the/.exec(title));
  for (const id of holes) assert.ok(spans.some(([, first, last = first]) => first <= id - 1 && id - 1 <= last));
});

test("a hole's details are to be had by keyboard and by touch", async (t) => {
  const source = await startSource(t);
  const link = await startProxy(t, source.port);
  const buffer = await startBuffer(t, `127.0.0.1:${link.port}`, history(t));
  await sendPaced(source, [...ids(1, 49), ...ids(60, 100)]);
  await buffer.received(90);
  link.cut();
  await buffer.logged(/Lost the source.*Connected/s);
  await sendPaced(source, ids(151, 200));
  await buffer.received(140);
  const page = await openPage(t, pageOf(buffer), { hasTouch: true });
  await shows(page, "#ring-holes summary", /^2 holes, 60 pulses missing$/);
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await shows(
    page,
    "#ring-holes li",
    /^[\d:]+ 50 pulses missing 101 to 150 .*the connection to the source broke.*\n.* 50 to 59 the source did not .*$/,
  );

  await assertFitsPhone(page);
  await page.tap("#history", { position: { x: 1, y: 5 } });
  await shows(page, "#history-holes li.chosen", /10 pulses missing 50 to 59/);
  await page.locator("#history .outage").waitFor();
  await shows(
    page,
    "#outages",
    /^[\d:]+ [\d.]+ s so far pulses after 200 the source did not .* pulses after 100 the connection .* broke/,
  );
  assert.ok(await page.isVisible("#history-holes li.chosen"));
  assert.deepEqual(await faintTexts(page), []);
});

test("a frozen buffer is an outage, and is blamed for what the source dropped meanwhile", async (t) => {
  const { buffer, source, feed } = await startBuffered(t);
  await feed(ids(1, 100));
  buffer.child.kill("SIGSTOP");
  await sendPaced(source, [...ids(101, 150), ...ids(301, 400)]);
  buffer.child.kill("SIGCONT");
  await buffer.received(250);
  const page = await openPage(t, pageOf(buffer));
  const [, seconds] = await shows(page, "#outages", /([\d.]+) s pulses after 10\d the buffer was frozen/);
  assert.ok(seconds >= 2.5);
  await page.click("#ring-holes summary");
  await shows(page, "#ring-holes li", /150 pulses missing 151 to 300 the buffer was frozen$/);
  const [{ since, until }] = await spotsOf(buffer, "ring");
  assert.ok(until - since >= 2500, "the hole covers the freeze");
});

for (const signal of ["SIGTERM", "SIGKILL"]) {
  test(`a restart by ${signal} within an outage of the source is blamed only for its own time`, async (t) => {
    const flags = history(t);
    const { buffer, source, feed } = await startBuffered(t, flags);
    await feed(ids(BASE, BASE + 99));
    await outageLasts(buffer, "source", 4000);
    const stoppedAt = Date.now();
    await buffer.kill(signal);
    const again = await startBuffer(t, source.address, flags);
    const startedAt = Date.now();
    const listing = () => again.call("GET", "/channels");
    await until(async () => (await listing()).total > 0);
    assert.ok((await listing()).channels.every(({ silent, last_seen }) => silent && 1000 * last_seen < stoppedAt));
    await outageLasts(again, "source", 1500);
    await feed(ids(BASE + 300, BASE + 399), undefined, again);
    const page = await openPage(t, pageOf(again));
    await shows(
      page,
      "#outages",
      /\d s pulses after \d+ the source did not .* the buffer was restarted .* the source did not/,
    );
    const [{ causes }] = await spotsOf(again, "history");
    assert.deepEqual(causes.slice(0, 2), ["source", "restart"]);
    const [restart, ...others] = (await again.statistics()).outages.filter(({ cause }) => cause === "restart");
    assert.deepEqual(others, []);
    assert.ok(restart.since > stoppedAt - 3000 && restart.until < startedAt + 100, JSON.stringify(restart));
  });
}

test("the history's bar shows what a read has found deleted or damaged", async (t) => {
  const folder = scratch(t);
  const { buffer, feed } = await startBuffered(t, ["--history", folder, "--history_bytes", "16M", "-b", 10]);
  const build = (id) =>
    message(
      id,
      ids(1, 40).map((at) => ({ name: `C${at}`, type: "uint8", shape: [64], value: randomBytes(64) })),
    );
  for (const first of ids(1, 1901, 100)) await feed(ids(first, first + 99), build);
  const sealed = () => readdirSync(folder).filter((name) => name.endsWith(".col"));
  await until(() => sealed().length >= 4);
  const page = await openPage(t, pageOf(buffer));
  await shows(page, "#history-holes summary", /^No holes$/);
  const [, deleted, , damaged] = sealed()
    .sort()
    .map((name) => join(folder, name));
  rmSync(deleted);
  const bytes = readFileSync(damaged);
  writeFileSync(damaged, bytes.fill(0x55, bytes.length >> 2, bytes.length - (bytes.length >> 2)));
  const { holes } = await buffer.call("GET", "/values?channel=*&start=1&stop=2000&bins=1");
  assert.equal(holes.length, 2);
  const [one, two] = holes.map(
    (hole) => `${hole.count} pulses missing ${hole.first_pulse_id} to ${hole.last_pulse_id}`,
  );
  await page.click("#history-holes summary");
  await shows(page, "#history-holes li", new RegExp(`${two} .*the buffer could not read them.*\\n.* ${one} `));
  await shows(page, "#state, #alerts", /a part of the history could not be read/);
});

test("a time of id 0 is an outage of its own kind, while it lasts and after it", async (t) => {
  const { buffer, source, feed } = await startBuffered(t);
  await feed(ids(BASE, BASE + 99));
  const page = await openPage(t, pageOf(buffer));
  let id = BASE + 100;
  await until(async () => {
    await source.sendIds([0]);
    id++;
    return /unusable pulse ids/.test(await page.textContent("#alerts"));
  });
  assert.match(await page.title(), /^⚠ /);
  await source.sendIds(ids(id, id + 100));
  await shows(page, "#outages", new RegExp(`\\d s pulses after ${BASE + 99} messages came with stray ids`));
  await shows(page, "#ring-holes summary", new RegExp(`^1 hole, ${id - BASE - 100} pulses missing$`));
  assert.doesNotMatch(await page.textContent("#outages"), /restarted/);
});
