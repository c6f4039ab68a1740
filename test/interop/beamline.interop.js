// The broker's page, behind each kind of address.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { carrying, startBeamline } from "../support/beamline.js";
import { send, startBroker } from "../support/broker.js";
import { assertFitsPhone, faintTexts, openPage, pageOf, shows } from "../support/browser.js";
import { startCluster } from "../support/nats.js";
import { atEnd, freePort, scratch, startBuffer, startSimulator, tool } from "../support/processes.js";
import { ids, message } from "../support/streams.js";

const HOSTILE = "<img src=x onerror=alert(1)>";

test("with a file of streams, the page has states, twins, a search, and each step's verdict and reason", async (t) => {
  const { path, streams, feed } = await startBeamline(t, { bpm: 2, gas: 1 });
  await feed("bpm", [...ids(1, 149), ...ids(155, 300)], carrying("BPM:X", "BPM:Y", HOSTILE));
  await feed("gas", ids(1, 300), carrying("GAS:X"));
  const broker = await startBroker(t, path, ["--allow", "127.0.0.0/8"]);
  const page = await openPage(t, pageOf(broker));
  const [one, two] = streams.bpm.ports;
  await shows(
    page,
    "#streams [data-key=bpm]",
    new RegExp(`^bpm silent 3 channels .* back .*:${one} silent .*:${two} silent$`),
  );
  await shows(page, "#state", /^2 streams not receiving$/);
  await shows(page, "#runs", /^None so far/);

  await page.fill("#filter", ":x");
  await shows(page, "#channels li", /^BPM:X bpm silent\nGAS:X gas silent$/);
  await page.fill("#filter", "bpm:[y-z]");
  await shows(page, "#channels li", /^BPM:Y bpm silent$/);
  await page.fill("#filter", "<img");
  await page.reload();
  await shows(page, "#shown, #channels li", /^1 of 4 match\n<img src=x onerror=alert\(1\)> bpm silent$/);

  const asked = { channels_list: ["BPM:X", "GAS:X"] };
  const { run_number } = await broker.record(20, 50, asked);
  await broker.record(60, 90, { ...asked, run_number });
  await broker.record(140, 170, { ...asked, run_number });
  await broker.record(200, 230, { ...asked, run_number, pv_list: ["MOTOR"] });
  const hole =
    "pulses 140 to 170 (replaced by a repeat )?.*5 pulses missing \\(150 to 154\\): the source did not deliver them";
  const lines = [
    "Steps 1 to 2 complete",
    `Step 3 incomplete ${hole}`,
    "Step 4 complete .* not recorded: pv_list \\(MOTOR\\)",
  ];
  await shows(page, "#runs li", new RegExp(`^${lines.join("\n")}$`));
  await shows(page, "#runs .bar", /^p12345 run0001 4 steps, 1 not complete /);
  await broker.verdict(
    await broker.ok("POST", "/repeat_step", {
      run_number,
      acquisition_number: 3,
      start_pulseid: 240,
      stop_pulseid: 270,
    }),
  );
  await shows(page, "#runs li", /Step 3 incomplete .* replaced by a repeat .*\n.*\nStep 5 complete .* repeats 3$/);
  await shows(page, "#runs .bar", /^p12345 run0001 4 steps \d/);
  writeFileSync(join(broker.raw, "run0001/logs/acq0002.verdict.json"), "{");
  await shows(page, "#runs li", /^Step 1 complete.*\nNo verdict can be read for step 2\.$/s);
  await broker.record(20, 50, { channels_list: [HOSTILE.toUpperCase()] });
  await shows(
    page,
    "#runs .run:first-child li",
    /^Step 1 failed .* No stream in the catalogue has any of the channels/,
  );

  await streams.bpm.buffers[0].kill();
  await streams.gas.buffers[0].kill();
  await shows(page, "#streams [data-key=bpm]", new RegExp(`^bpm silent .*:${two} silent .*:${one} dead$`));
  await shows(page, "#streams", /gas dead .* The buffer of gas at \S+ is dead: its replay port \d+ is closed/);
  await shows(page, "#shown", /there may be more in gas$/);
  assert.deepEqual(await faintTexts(page), []);
  await assertFitsPhone(page);

  const elsewhere = await startBroker(t, path, ["--allow", "10.1.2.0/24"]);
  for (const route of ["/", "/streams", "/channels"])
    assert.equal((await send(elsewhere.port, "GET", route)).code, 403);
  await broker.kill();
  await shows(page, "#state, #stale", /^no answer\nThe broker does not answer. What is shown is from/);
});

test("the broker's page and the buffer's warn of the same things, and a recent hole fails no check", async (t) => {
  const restPort = await freePort();
  const { path, streams, feed } = await startBeamline(t, { bpm: 1 }, { defaults: `rest_port: ${restPort}` });
  const { source } = streams.bpm;
  await feed("bpm", ids(1, 200), carrying("B:X", "B:Y"));
  const lacking = (id) =>
    message(id, [
      { name: "B:X", value: Float64Array.of(id) },
      { name: "B:Y", value: null },
    ]);
  const sending = { id: 210, stopped: false, idOf: (id) => id };
  const sent = (async () => {
    for (; !sending.stopped; await sleep(10)) await source.send(lacking(sending.idOf(++sending.id)));
  })();
  atEnd(t, () => Object.assign(sending, { stopped: true }) && sent);
  const broker = await startBroker(t, path);
  const { run_number } = await broker.record(20, 50, { channels_list: ["B:X"] });
  const zone = { timezoneId: "Pacific/Kiritimati" };
  const pages = [await openPage(t, pageOf(broker, "#filter=b:"), zone), await openPage(t, pageOf({ restPort }))];
  const bothShow = async (words) => {
    await shows(pages[0], "#streams .problems", words);
    await shows(pages[1], "#alerts", words);
    for (const page of pages) await shows(page, "#state.warn", /^receiving, with warnings$/);
  };
  await bothShow(/1 steady channel fell silent: "B:Y".*10 pulses went missing/);
  await shows(pages[0], "#channels li", /^B:X bpm receiving\nB:Y bpm silent$/);
  await shows(pages[1], "#recordings b", /\/acq0001\.BSDATA\.h5$/);
  assert.equal((await tool(t, "streams", path, "--check")).code, 0);
  await source.send([Buffer.from("junk")]);
  await bothShow(/1 malformed message had to be dropped/);
  sending.idOf = () => 0;
  await bothShow(/unusable pulse ids/);

  const [{ time }] = (await broker.ok("GET", "/runs")).runs;
  assert.ok(Math.abs(Date.now() - time) < 600_000);
  await shows(pages[0], "#runs .bar", new RegExp(new Date(time + 14 * 3_600_000).toISOString().slice(11, 19)));
  writeFileSync(join(broker.raw, "run0001/logs/acq0001.verdict.json"), "{");
  await shows(pages[0], "#state.warn", new RegExp(`^run ${run_number} lacks a verdict$`));
});

test("with buffers as its address and a token, the page asks them, and links each channel to its view", async (t) => {
  const simulator = await startSimulator(t, "--rate", 20);
  const [replay, nobody] = [await freePort(), await freePort()];
  const buffer = await startBuffer(t, simulator.address, ["--replay_port", replay]);
  const token = join(scratch(t), "token");
  writeFileSync(token, "sesame");
  const flags = ["--rest_token_file", token, "--replay_port", `${replay}+${nobody + 1000}`];
  const broker = await startBroker(t, `${buffer.address}+127.0.0.1:${nobody}`, flags);
  for (const route of ["/", "/streams", "/channels"]) assert.equal((await send(broker.port, "GET", route)).code, 401);
  const page = await openPage(t, pageOf(broker, "#filter=text").replace("//", "//anyone:sesame@"));
  await shows(
    page,
    "#streams tr",
    new RegExp(`receiving, \\d+ Hz \\d+ channels .* back 127.0.0.1:${buffer.port} 127.0.0.1:${nobody} dead\n`),
  );
  await shows(page, "#state", /^receiving, with warnings$/);
  await page.getByRole("link", { name: "SIM:TEXT" }).click();
  await shows(page, "#single", /^pulse \d+$/);
});

test("with a cluster, the page shows its streams, and calls them unknown while it does not answer", async (t) => {
  const cluster = await startCluster(t, 1);
  const broker = await startBroker(t, cluster.address);
  const page = await openPage(t, pageOf(broker, "#filter=slow"));
  await shows(page, "#state, #warnings", /^no streams\nThere is no stream at nats:/);
  await startBuffer(t, (await startSimulator(t, "--rate", 20)).address, ["--cluster", `${cluster.address}/sim`]);
  await shows(
    page,
    "#state, #streams tr, #channels li",
    /^receiving\nsim receiving, \d+ Hz .* back .*\nSIM:SLOW sim receiving$/,
  );
  await cluster.nodes[0].kill();
  await shows(
    page,
    "#state, #warnings, #streams tr",
    /^streams unknown\nCannot read nats:.*\nsim unknown \d+ channels \S+ unknown$/,
  );
});
