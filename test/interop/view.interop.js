// A channel's view on the buffer's page, and looking back.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { parse } from "csv-parse/sync";
import { assertFitsPhone, faintTexts, openPage, pageOf, refreshed, shows } from "../support/browser.js";
import { keysOf, pulsesOf } from "../support/files.js";
import { executable, freePort, scratch, start, startBuffer, startSimulator, until } from "../support/processes.js";
import { BASE, ids, message, sendPaced, startBuffered } from "../support/streams.js";
import { values } from "../support/values.js";

/** Messages with these channels, each a function from the id to a number or to null. */
const carrying = (channels) => (id) =>
  message(
    id,
    Object.entries(channels).map(([name, of]) => ({ name, value: of(id) === null ? null : Float64Array.of(of(id)) })),
  );

/** The pieces of a lane's path, each as its numbers. The drawing is 1000 wide, and values lie from 94 up to 6. */
async function piecesOf(page, selector) {
  const path = await page.getAttribute(selector, "d");
  return path
    .split("M")
    .slice(1)
    .map((piece) => piece.match(/-?[\d.]+/g).map(Number));
}

/** The colours of the image, each as "r,g,b", with the number of its pixels. */
const coloursOf = (page) =>
  page.$eval("#image", (canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const counts = {};
    for (let at = 0; at < data.length; at += 4) {
      const colour = data.subarray(at, at + 3).join();
      counts[colour] = (counts[colour] ?? 0) + 1;
    }
    return counts;
  });
const [DARKEST, BRIGHTEST] = ["12,10,50", "255,240,110"];

/** The start and the stop in the page's address, in milliseconds. */
function stretchOf(page) {
  const address = new URLSearchParams(new URL(page.url()).hash.slice(1));
  const timeIn = (iso) => Date.parse(iso) + Number(/\.\d{3}(\d{3})/.exec(iso)?.[1] ?? 0) / 1000;
  return [timeIn(address.get("start")), timeIn(address.get("stop"))];
}

const button = (page, name) => page.getByRole("button", { name, exact: true });

/** Does something that leads to another address, and resolves to the number of pulses that are then shown. */
async function pulsesAfter(page, action) {
  const before = page.url();
  await action();
  await until(() => page.url() !== before);
  await page.evaluate(() => new Promise((resolve) => setTimeout(resolve)));
  await page.locator("[aria-busy]").waitFor({ state: "detached" });
  return Number((await shows(page, "#caption", /^(\d+) pulse/))[1]);
}

async function openView(page, name, about) {
  await page.keyboard.press("Escape");
  await page.getByRole("link", { name }).click();
  await page.locator("#about", { hasText: about }).waitFor();
}

test("a click opens a live view of a scalar, a waveform, an image or a text, compressed or from a detector", async (t) => {
  const simulated = async (...flags) => {
    const { address } = await startSimulator(t, "--rate", 20, ...flags);
    return pageOf(await startBuffer(t, address, ["-b", 200]));
  };
  const page = await openPage(t, await simulated("--compression", "bitshuffle_lz4"));

  await openView(page, "SIM:SCALAR-0000", "float64");
  const first = await page.textContent("#single");
  await until(async () => Number(await page.textContent("#single")) > Number(first));
  await shows(page, "#caption", /^\d\d+ pulses/);
  await page.hover("#trend .area");
  await shows(page, "#pointed, #trend .reading", /^Pulse (\d+) at .*\n\1$/);
  const drawn = await page.getAttribute("#trend .band", "d");
  await until(async () => (await page.getAttribute("#trend .band", "d")) !== drawn);

  await openView(page, "SIM:WAVEFORM-0000", "float32, 2048");
  assert.equal((await piecesOf(page, "#curve .band")).length, 2048);
  await page.hover("#curve .area");
  await shows(page, "#curve .reading", /^Element 10[12]\d: -?\d/);
  await page.getByRole("link", { name: "Ring" }).click();
  await until(async () => (await piecesOf(page, "#trend .band")).some(([, low, high]) => low - high > 44));

  await openView(page, "SIM:TEXT", "string");
  assert.match(await page.textContent("#single"), /^pulse \d+$/);
  await shows(page, "#caption", /^\d\d+ pulses/);
  await page.hover("#trend .area");
  await shows(page, "#pointed, #trend .reading", /^Pulse (\d+) at .*\npulse \1$/);

  await openView(page, "SIM:IMAGE", "uint16, 48 × 64");
  assert.ok(Number(await page.textContent("#high")) >= 4000);
  assert.ok((await coloursOf(page))[BRIGHTEST] > 0);

  await page.goto(await simulated("--preset", "detector"));
  await openView(page, "array", "1024 × 1280, reduced 4 to 1");
  const colours = await coloursOf(page);
  // The scale begins at the darkest pixel, so the faint ramp has its second colour.
  assert.ok(colours[BRIGHTEST] > 0 && colours[DARKEST] > 0 && colours["13,11,52"] > 10_000);
});

test("the view has all of the ring among 1,000 channels, each spike, one odd pixel, and labels for any numbers", async (t) => {
  const { buffer, feed } = await startBuffered(t, ["-b", 6000]);
  const own = (id) => [
    { name: "ODD", value: Float64Array.of(id % 500 === 7 ? 9 : 1) },
    { name: "FINE", value: Float64Array.of(1e6 + (id % 5) * 1e-7) },
    { name: "LONG", type: "uint64", value: BigUint64Array.of(2n ** 64n - 1n - BigInt(id % 3)) },
  ];
  const [, header, ...frames] = message(0, [...own(0), ...ids(1, 997).map((at) => ({ name: `N:${at}`, value: null }))]);
  await feed(ids(101, 6200), (id) => {
    const [main, , ...sent] = message(id, own(id));
    return [main, header, ...sent, ...frames.slice(6)];
  });
  const page = await openPage(t, pageOf(buffer, "#channel=ODD"));
  await shows(page, "#caption", /^6000 pulses/);
  await shows(page, "#trend .labels", /^2 4 6 8$/);

  await pulsesAfter(page, () =>
    page.goto(pageOf(buffer, "#channel=ODD&channel=FINE&channel=LONG&start=201&stop=6200")),
  );
  const bands = await piecesOf(page, '[data-key="ODD"] .band');
  assert.deepEqual(
    bands.filter(([, , high]) => high < 94).map(([, ...ends]) => ends),
    Array(12).fill([94, 6]),
  );
  await shows(
    page,
    '[data-key="FINE"] .labels',
    /^1000000 1000000.0000001 1000000.0000002 1000000.0000003 1000000.0000004$/,
  );
  await shows(page, '[data-key="LONG"] .labels', /^18446744073709551613 18446744073709551614 18446744073709551615$/);
  await assertFitsPhone(page);
  const cutOff = await page.$$eval("#trend .labels span, #trend .along span", (labels) => {
    const view = document.getElementById("view").getBoundingClientRect();
    const isCut = ({ left, right }) => left < view.left || right > view.right;
    return labels.filter((label) => isCut(label.getBoundingClientRect())).map((label) => label.textContent);
  });
  assert.deepEqual(cutOff, []);

  const withOnePixel = (name, value) => {
    const pixels = new Uint16Array(2048 * 2048).fill(100).fill(value, 2049 * 1002, 2049 * 1002 + 1);
    return { name, type: "uint16", shape: [2048, 2048], value: pixels };
  };
  await feed([6201], (id) => message(id, [withOnePixel("BRIGHT", 4000), withOnePixel("DARK", 0)]));
  await page.goto(pageOf(buffer, "#channel=BRIGHT"));
  await shows(page, "#about", /highest 4000 at \[1002, 1002\]/);
  assert.equal((await coloursOf(page))[BRIGHTEST], 1);
  await page.goto(pageOf(buffer, "#channel=DARK"));
  await shows(page, "#about", /lowest 0 at \[1002, 1002\]/);
  assert.equal((await coloursOf(page))[DARKEST], 1);
});

test("the view outlasts a double click, has an address, keeps what is selected, and says what is out of date", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  const NAME = "A <b>&c=%+#";
  const build = carrying({ [NAME]: (id) => id, "B:MUTE": (id) => (id <= 50 ? 1 : null) });
  await feed(ids(1, 100), build);
  const page = await openPage(t, pageOf(buffer, "#filter=a"), { viewport: { width: 1400, height: 1400 } });
  const view = page.locator("#view");

  // The second click comes when the view is open, and lands beside it.
  await page.getByRole("link", { name: NAME }).click({ position: { x: 3, y: 5 } });
  await shows(page, "#single", /^100$/);
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });
  await refreshed(page, "value?");
  assert.ok(await view.isVisible());
  await page.mouse.down();
  await page.mouse.up();
  await view.waitFor({ state: "hidden" });
  await until(() => page.url() === pageOf(buffer, "#filter=a"));
  await page.goBack();
  await shows(page, "#viewed", /^A <b>&c=%\+#$/);

  await shows(page, "#single", /^100$/);
  await page.dblclick("#single", { position: { x: 10, y: 10 } });
  await feed([101], build);
  await shows(page, "#about", /pulse 101/);
  assert.equal(await page.evaluate(() => getSelection().toString()), "100");
  await page.click("#viewed");
  await shows(page, "#single", /^101$/);

  await page.fill("#added", "mute");
  await pulsesAfter(page, () => page.keyboard.press("Enter"));
  await page.fill("#start", "41");
  await page.fill("#stop", "60");
  assert.equal(await pulsesAfter(page, () => button(page, "Show").click()), 20);
  await page.reload();
  await shows(page, "#caption", /^20 pulses/);
  await shows(page, "#trend .head b", /^A <b>&c=%\+#\nB:MUTE$/);
  await shows(page, '[data-key="B:MUTE"] .silence', /^silent since \d\d:\d\d:\d\d, .* ago$/);
  assert.deepEqual(await faintTexts(page), []);
  assert.equal(await pulsesAfter(page, () => page.goBack()), 101);
  await page.getByRole("link", { name: `Remove ${NAME}` }).click();
  await shows(page, "#about", /^Latest pulse 50: float64 silent since \d\d:\d\d:\d\d/);

  await page.goto(pageOf(buffer, "#channel=B:MUTT&channel=B:MUTE"));
  await shows(page, "#trend-trouble, #caption", /^No channel matches "B:MUTT".*\n101 pulses/);
  await shows(page, "#about", /^No latest value/);
  assert.ok((await piecesOf(page, '[data-key="B:MUTE"] .band')).length > 0);

  for (const [hash, words] of [
    ["channel=B:MUTE&channel=B:MUTT", /^No channel matches "B:MUTT"; the nearest names are B:MUTE/],
    ["channel=B:MUTE&start=25:00", /^Bad time "25:00": there is no such time of day/],
    ["channel=B:MUTE&start=60&stop=41", /^The stop lies before/],
    ["channel=B:MUTE&last=ever", /^Bad last "ever"/],
  ]) {
    await page.goto(pageOf(buffer, `#${hash}`));
    await shows(page, "#trend-trouble", words);
  }
  await pulsesAfter(page, () => page.getByRole("link", { name: "All", exact: true }).click());
  await buffer.kill();
  await shows(page, "#view-stale", /^The buffer does not answer. What is shown is from/);
  await page.locator(".stale #trend").waitFor();
});

test("looking back zooms to single pulses of the history, shades holes, and hands out what is in view", async (t) => {
  const flags = ["-b", 50, "--history", scratch(t), "--history_age", "1h", "--replay_port", await freePort()];
  const { buffer, source } = await startBuffered(t, flags);
  const names = ["BPM:X", "it's $(touch x) `a,b` *.txt ", "time"];
  const build = carrying({ ...Object.fromEntries(names.map((name) => [name, (id) => id - BASE])), OTHER: () => 0 });
  const sent = [...ids(BASE, BASE + 149), ...ids(BASE + 170, BASE + 299)];
  await sendPaced(source, sent, {}, build);
  await buffer.received(sent.length);
  const rowsOf = async (query) => JSON.parse((await values(buffer, { channel: "OTHER", ...query })).text).rows;
  const arrivals = new Map((await rowsOf({ start: BASE, stop: BASE + 299 })).map(([id, , time]) => [id, 1000 * time]));
  const hash = `#${new URLSearchParams([...names.map((name) => ["channel", name]), ["last", "all"]])}`;
  const page = await openPage(t, pageOf(buffer, hash), {
    timezoneId: "Asia/Kolkata",
    hasTouch: true,
    viewport: { width: 1000, height: 1200 },
  });
  await shows(page, "#caption", /^280 pulses/);

  // Times are typed and shown in the reader's zone.
  const local = (time) => new Date(time + 5.5 * 3_600_000).toISOString().slice(11, -1);
  const [from, to] = [Math.floor(arrivals.get(BASE)) - 1, Math.ceil(arrivals.get(BASE + 299)) + 1];
  await page.fill("#start", local(from));
  await page.fill("#stop", local(to));
  assert.equal(await pulsesAfter(page, () => page.keyboard.press("Enter")), 280);
  await shows(page, "#caption", new RegExp(`from .*${local(from).slice(0, 8)}`));
  const shareOf = (id) => (arrivals.get(id) - from) / (to - from);
  const [left, , right] = (await piecesOf(page, '[data-key="BPM:X"] .hole')).find(
    ([left]) => left < 1000 * shareOf(BASE + 171),
  );
  assert.ok(Math.abs(left - 1000 * shareOf(BASE + 149)) < 2 && Math.abs(right - 1000 * shareOf(BASE + 170)) < 2);
  assert.equal((await piecesOf(page, '[data-key="time"] .mean')).length, 2);
  await page.locator("#findings summary").press("Enter");
  await shows(page, "#findings li", new RegExp(`20 pulses missing \\(${BASE + 150} to ${BASE + 169}\\): the source`));

  const area = await page.locator("#trend .area").first().boundingBox();
  const count = await pulsesAfter(page, async () => {
    await page.mouse.move(area.x + area.width * shareOf(BASE + 50), area.y + 20);
    await page.mouse.down();
    await page.mouse.move(area.x + area.width * shareOf(BASE + 250), area.y + 30, { steps: 3 });
    await page.mouse.up();
  });
  const [first, last] = stretchOf(page);
  for (const [time, id] of [
    [first, BASE + 50],
    [last, BASE + 250],
  ])
    assert.ok(Math.abs(time - arrivals.get(id)) < (to - from) / 200);
  const inView = sent.filter((id) => arrivals.get(id) >= first && arrivals.get(id) <= last);
  assert.equal(count, inView.length);

  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.getByRole("link", { name: "Download" }).click(),
  ]);
  const [columns, ...rows] = parse(readFileSync(await download.path()));
  assert.deepEqual(columns.slice(2), [names[0], names[1], "time@0"]);
  assert.deepEqual(
    rows.map(([id, , ...cells]) => [id, ...cells].map(Number)),
    inView.map((id) => [id, id - BASE, id - BASE, id - BASE]),
  );

  const recordsInView = async (channels) => {
    await page.click("#command");
    const command = await page.evaluate(() => getSelection().toString());
    const folder = scratch(t);
    const script = `sf_bsread() { "${process.execPath}" "${executable("sf_bsread")}" "$@"; }\n${command}`;
    const shell = start(t, "bash", ["-c", script], { cwd: folder });
    assert.equal(await shell.exit(), 0, shell.stderr);
    const [file, ...others] = readdirSync(folder);
    assert.deepEqual([pulsesOf(join(folder, file)), others], [inView, []]);
    assert.deepEqual(keysOf(join(folder, file), "/data").toSorted(), channels.toSorted());
    await page.click("#viewed");
  };
  await recordsInView(names);
  for (const name of ["Remove time", "Remove it's"])
    await pulsesAfter(page, () => page.getByRole("link", { name }).click());
  await recordsInView(["BPM:X"]);

  // The same with keys alone, until one pulse is left.
  await page.mouse.move(0, 0);
  await page.focus("#trend");
  await page.keyboard.press("ArrowRight");
  const [, middle] = await shows(page, "#pointed", /^Pulse (\d+)/);
  await page.keyboard.press("ArrowRight");
  const next = inView[inView.indexOf(Number(middle)) + 1];
  while ((await pulsesAfter(page, () => page.keyboard.press("+"))) > 1);
  await shows(page, "#pointed, #trend .reading", new RegExp(`^Pulse ${next} at .*\n${next - BASE}$`));
  assert.equal((await piecesOf(page, "#trend .band")).length, 1);
  while ((await pulsesAfter(page, () => button(page, "Zoom out").press("Enter"))) < 280);

  await assertFitsPhone(page);
  await page.locator("#trend .area").scrollIntoViewIfNeeded();
  const { x, y, width } = await page.locator("#trend .area").boundingBox();
  const finger = await page.context().newCDPSession(page);
  const touch = (type, ...shares) =>
    finger.send("Input.dispatchTouchEvent", {
      type,
      touchPoints: shares.map((share) => ({ x: x + width * share, y: y + 50 })),
    });
  const lengthShown = () => stretchOf(page)[1] - stretchOf(page)[0];
  const whole = lengthShown();
  await pulsesAfter(page, async () => {
    await touch("touchStart", 0.25);
    for (const share of [0.5, 0.75]) await touch("touchMove", share);
    await touch("touchEnd");
  });
  assert.ok(Math.abs(lengthShown() / whole - 0.5) < 0.05);
});

test("a full ring shows its verdict, its NaN and its texts, and has a command that works a little later", async (t) => {
  const { buffer, source, feed } = await startBuffered(t, ["-b", 3000]);
  const lz4 = (id) => Buffer.from([0, 0, 0, 8, id > 1200 && id < 1230 ? 0xff : 0x80, 0, 0, 0, 0, 0, 0, 0, 0]);
  const build = (id) =>
    message(id, [
      { name: "A:PACKED", type: "float64", compression: "lz4", value: lz4(id) },
      { name: "A:SOME", value: Float64Array.of(id > 2000 && id <= 3000 && id % 4 ? Number.NaN : 1) },
      { name: "A:NAN", value: Float64Array.of(Number.NaN) },
      { name: "A:TEXT", type: "string", value: `text ${id}` },
    ]);
  await feed(ids(1, 4000), build);
  const page = await openPage(t, pageOf(buffer, "#channel=A:PACKED&channel=A:SOME&channel=A:NAN&channel=A:TEXT"));
  await shows(page, "#caption", /^3000 pulses/);
  await shows(page, "#findings p", /^Incomplete: 29 values could not be decoded\.$/);
  await shows(page, "#trend .head .warn", /^NaN in 750 values\nNaN in 3000 values$/);
  assert.ok((await piecesOf(page, '[data-key="A:SOME"] .nan')).length > 0);
  assert.ok((await piecesOf(page, '[data-key="A:SOME"] .mean')).length > 1);
  await page.locator("#trend").press("ArrowLeft");
  await shows(
    page,
    '#pointed, [data-key="A:TEXT"] .reading',
    /^From pulse (\d+) at .*\n(first of \d+ values: )?text \1$/,
  );
  assert.deepEqual(await faintTexts(page), []);

  // The ring moves on between the copying and the running.
  await shows(page, "#taking p", /on, as the older ones are about to leave the ring\. Run this within/);
  const command = await page.textContent("#command");
  const kept = JSON.parse((await values(buffer, { channel: "A:NAN", start: /--start (\S+)/.exec(command)[1] })).text);
  await source.sendIds(ids(4001, 4005), build);
  await buffer.received(4005);
  const folder = scratch(t);
  const script = `sf_bsread() { "${process.execPath}" "${executable("sf_bsread")}" "$@"; }\n${command}`;
  const shell = start(t, "bash", ["-c", script.replace("A:PACKED,", "")], { cwd: folder });
  assert.equal(await shell.exit(), 0, shell.stderr);
  assert.doesNotMatch(shell.stderr + shell.stdout, /reach back/);
  assert.equal(pulsesOf(join(folder, readdirSync(folder)[0]))[0], kept.rows[0][0]);

  await page.fill("#start", "1'200");
  await page.fill("#stop", "1 209");
  assert.equal(await pulsesAfter(page, () => page.keyboard.press("Enter")), 10);
  await shows(page, "#trend .head .warn", /^NaN in 10 values$/);
  await page.goto(pageOf(buffer, "#channel=A:SOME&start=1&stop=1209"));
  await shows(page, "#taking p", /The start is about to leave the ring or has left it/);
});

test("a freeze is shaded and breaks the line, and its hole has the cause that the bar gives", async (t) => {
  const { buffer, source, feed } = await startBuffered(t);
  const build = carrying({ X: (id) => id % 2 });
  await feed(ids(1, 100), build);
  buffer.child.kill("SIGSTOP");
  await sendPaced(source, [...ids(101, 150), ...ids(301, 400)], {}, build);
  buffer.child.kill("SIGCONT");
  await buffer.received(250);
  const page = await openPage(t, pageOf(buffer, "#channel=X&start=1&stop=400"));
  await shows(page, "#findings p", /^Incomplete: 150 pulses missing: the buffer was frozen\.$/);
  await page.click("#findings summary");
  await shows(
    page,
    "#findings li",
    /no pulse for [\d.]+ s: the buffer was frozen.*150 pulses missing \(151 to 300\): the buffer was frozen$/s,
  );
  const widths = (await piecesOf(page, "#trend .hole")).map(([left, , right]) => right - left);
  assert.ok(Math.max(...widths) > 200, String(widths));
  assert.ok((await piecesOf(page, "#trend .mean")).length >= 3);
});

test("a channel that only the history has is plotted, and a plot that lags turns grey", async (t) => {
  const flags = ["--history", scratch(t), "--history_age", "1h"];
  const { buffer, source } = await startBuffered(t, flags);
  await sendPaced(source, ids(1, 100), {}, carrying({ X: (id) => id }));
  await buffer.received(100);
  await buffer.kill("SIGTERM");
  const page = await openPage(t, pageOf(await startBuffer(t, source.address, flags), "#channel=X&last=all"));
  await shows(page, "#about, #caption", /^No channel has come since .* silent since .*\n100 pulses/);
  await shows(page, "#findings p", /missing: (?=.*the buffer was restarted)(?=.*the source did not)/);

  let answered = 0;
  await page.route("**/values?*", async (route) => {
    const response = await route.fetch();
    await sleep(1000);
    await route.fulfill({ response });
    answered++;
  });
  await until(() => answered > 0);
  await shows(page, ".stale #caption", /not up to date/);
  await page.unrouteAll({ behavior: "ignoreErrors" });
});
