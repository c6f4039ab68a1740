// The broker as PSI's clients see it: its replies, its folders and its files.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { jsonIn, makeRoot, PGROUP, send, startBroker } from "../support/broker.js";
import { assertIncludes, assertPulses, keysOf, read, shapeOf } from "../support/files.js";
import { freePort, tool } from "../support/processes.js";
import { ids, message, startBuffered } from "../support/streams.js";

const CAMERA = "CAM:FPICTURE";
const ODD_NAMES = ["A*", "B[0]", "{A,B}", "../x", "/etc/passwd", "@list.txt", "a,b", "C\\*"];
const pulse = (id) =>
  message(id, [
    { name: "A", value: Float64Array.of(id) },
    { name: "SLOW", value: id % 10 === 0 ? Float64Array.of(id) : null },
    { name: CAMERA, type: "uint16", shape: [3, 2], value: new Uint16Array(6).fill(id) },
    ...[...ODD_NAMES, "AB", "B0", "C\\D"].map((name) => ({ name, value: Float64Array.of(1) })),
  ]);

async function beamline(t, flags) {
  const buffered = await startBuffered(t);
  await buffered.feed(ids(1, 400), pulse);
  return startBroker(t, buffered.address, flags);
}

test("a scan as slic makes it gets PSI's replies, folders, files and scan.json", async (t) => {
  const broker = await beamline(t, ["--beamline", "alvra"]);
  assert.equal((await broker.ok("GET", "/get_current_run_number")).run_number, 0);
  assert.equal((await broker.ok("POST", "/advance_run_number")).run_number, 1);
  assert.equal((await broker.ok("GET", "/get_current_run_number")).run_number, 1);
  const run = join(broker.raw, "run0001-Fe_K__-1.5_");
  const parameters = { scan_name: "edge", name: ["energy"], Id: ["MONO"], units: ["eV"] };
  const files = (step) => ["BSDATA", "CAMERAS"].map((kind) => join(run, "data", `acq000${step}.${kind}.h5`));
  for (const step of [1, 2]) {
    const reply = await broker.retrieve(100 * step, 100 * step + 50, {
      run_number: 1,
      channels_list: ["A", "SLOW", "A"],
      camera_list: [CAMERA],
      rate_multiplicator: 10,
      user_tag: "Fe Kα😀-1.5.",
      append_user_tag_to_data_dir: true,
      client_name: "slic",
      scan_info: { ...parameters, scan_values: [step], scan_readbacks: [step + 0.5], scan_step_info: { step } },
    });
    const { message: _, ...rest } = reply;
    const numbers = { run_number: "1", acquisition_number: `${step}`, unique_acquisition_number: `${step}` };
    assert.deepEqual(rest, { status: "ok", ...numbers, files: files(step) });
    const meta = jsonIn(run, "meta", `acq000${step}.json`);
    assertIncludes(meta, { client_name: "slic", beamline: "alvra", acquisition_number: step });
    assertIncludes(meta, { run_number: 1, unique_acquisition_run_number: step, start_pulseid: 100 * step });
    assert.match(meta.request_time, /^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d+$/);
    assertIncludes(await broker.verdict(reply), { state: "closed", complete: true, reason: "" });
  }
  assert.deepEqual(jsonIn(run, "meta", "scan.json"), {
    scan_files: [files(1), files(2)],
    pulseIds: [
      [100, 150],
      [200, 250],
    ],
    scan_parameters: parameters,
    scan_values: [[1], [2]],
    scan_readbacks: [[1.5], [2.5]],
    scan_readbacks_raw: [[], []],
    scan_step_info: [{ step: 1 }, { step: 2 }],
  });
  const [scalars, images] = files(1);
  assertPulses(scalars, ids(99, 151));
  assert.deepEqual(keysOf(scalars, "/"), ["A", "SLOW", "acquisition", "data", "general"]);
  assert.deepEqual(shapeOf(scalars, "/A/data"), [53]);
  for (const name of ["/SLOW/data", "/SLOW/pulse_id", "/data/SLOW/data"])
    assert.deepEqual(read(scalars, name), ids(100, 150, 10));
  assert.deepEqual(shapeOf(images, `/${CAMERA}/data`), [53, 2, 3]);
  assert.equal(readdirSync(join(run, "data")).length, 4);
  assert.deepEqual(readdirSync(join(run, "meta")), ["acq0001.json", "acq0002.json", "scan.json"]);
  assert.match(readFileSync(join(run, "logs", "acq0001.CAMERAS.log"), "utf8"), /Writing completed: 53 messages/);

  const single = await broker.record("301", 310, { user_tag: "unused", rate_multiplicator: 4 });
  assertIncludes(single, { run_folder: "run0002", acquisition_number: 1, unique_acquisition_number: 3 });
  assertPulses(single.files[0].path, ids(301, 310));
  const scan = jsonIn(broker.raw, "run0002", "meta", "scan.json");
  assert.deepEqual([scan.scan_values, scan.scan_parameters.name], [[[0]], ["dummy"]]);
  assert.deepEqual(
    ["LAST_RUN", "LAST_ARUN"].map((name) => jsonIn(broker.raw, "run_info", name)),
    [2, 3],
  );
});

test("names are only names, and PVs and detectors are said not to be recorded", async (t) => {
  const broker = await beamline(t);
  const reply = await broker.retrieve(10, 20, {
    channels_list: ODD_NAMES,
    camera_list: [],
    pv_list: ["PV:1"],
    detectors: { JF01: {} },
  });
  assert.match(reply.message, /not recorded: pv_list \(PV:1\); not recorded: detectors \(JF01\)/);
  assert.equal(reply.files.length, 1);
  assertIncludes(await broker.verdict(reply), { complete: true });
  assert.deepEqual(keysOf(reply.files[0], "/data"), ODD_NAMES.map((name) => name.replaceAll("/", "%2F")).sort());
  assert.match(readFileSync(join(broker.raw, "run0001/logs/acq0001.BSDATA.log"), "utf8"), /Not recorded: pv_list/);

  const absent = await broker.record(10, 20, { channels_list: ["A", "*"] });
  assert.match(absent.reason, /no value came for 1 of/);
  assert.deepEqual(keysOf(absent.files[0].path, "/data"), ["A"]);
  const nothing = await broker.record(10, 20, { channels_list: undefined, pv_list: ["PV:2"] });
  assert.deepEqual([nothing.complete, nothing.files], [true, []]);
  await broker.logged(/Not recorded: pv_list \(PV:2\)/);

  const python = `{"pgroup": "${PGROUP}", "start_pulseid": 1, "stop_pulseid": 2, "channels_list": ["A"],
    "scan_info": {"scan_name": "\\"NaN", "scan_readbacks": [NaN, -Infinity], "ns": 1772361000123456789}}`;
  await broker.verdict(await broker.ok("POST", "/retrieve_from_buffers", python));
  const text = readFileSync(join(broker.raw, "run0004/meta/scan.json"), "utf8");
  assert.deepEqual(
    [JSON.parse(text).scan_readbacks, JSON.parse(text).scan_parameters.scan_name],
    [[[null, null]], '"NaN'],
  );
  assert.match(text, /1772361000123456789/);
});

test("a bad request is refused as PSI's broker does it, and uses up no number", async (t) => {
  const broker = await beamline(t);
  const tagged = (user_tag) => ({ user_tag, append_user_tag_to_data_dir: true });
  const first = await broker.record(1, 5, tagged(`../../${"x".repeat(60)}`));
  assert.equal(first.run_folder, `run0001-.._.._${"x".repeat(44)}`);
  const good = { start_pulseid: 1, stop_pulseid: 5, channels_list: ["A"] };
  const refuses = async (body, cause, path = "/retrieve_from_buffers") => {
    const reply = await broker.call("POST", path, typeof body === "string" ? body : { ...good, ...body });
    assert.deepEqual(Object.keys(reply), ["status", "message", "exception"]);
    assert.equal(reply.status, "error");
    assert.match(reply.message, cause);
  };
  for (const pgroup of ["..", `../${PGROUP}`, `${PGROUP}/raw/..`, "/tmp", "", "p1\0", `${PGROUP}\n`, 12345])
    await refuses({ pgroup }, /Bad "pgroup"/);
  await refuses({ pgroup: "p99999" }, /p99999 has no folder/);
  await refuses({ stop_pulseid: undefined }, /no "stop_pulseid"/);
  await refuses({ stop_pulseid: 0 }, /lies before the start/);
  await refuses({ stop_pulseid: 60_003 }, /the most is 60001/);
  for (const start_pulseid of [1.5, -1, "soon", null, 2 ** 60]) await refuses({ start_pulseid }, /Bad "start_pulseid"/);
  await refuses({ rate_multiplicator: 3 }, /one of 1, 2, 4/);
  await refuses({ channels_list: undefined }, /none of channels_list/);
  await refuses({ channels_list: "A" }, /list of names/);
  await refuses({ detectors: ["JF01"] }, /Bad "detectors"/);
  await refuses({ run_number: 2 }, /has not been issued/);
  await refuses({ run_number: 1, ...tagged("other") }, /another tag/);
  await refuses("{", /not JSON/);
  await refuses("[]", /JSON object/);
  assert.deepEqual(readdirSync(broker.root), [PGROUP]);
  assertIncludes(await broker.record(1, 5), { run_number: 2, unique_acquisition_number: 2 });

  const counter = join(broker.raw, "run_info", "LAST_RUN");
  writeFileSync(counter, "");
  await refuses({}, /LAST_RUN holds no number/);
  rmSync(counter);
  assert.equal((await broker.ok("POST", "/advance_run_number")).run_number, 3);
  writeFileSync(join(broker.raw, "run_info", "CLOSED"), "");
  for (const path of ["/retrieve_from_buffers", "/advance_run_number"]) await refuses({}, /is closed/, path);
  assert.ok(!existsSync(join(broker.raw, "run0004")));
});

test("beyond loopback it needs a token or allowed networks, and a root has one broker", async (t) => {
  const address = `tcp://127.0.0.1:${await freePort()}`;
  const root = makeRoot(t);
  const refused = async (cause, ...flags) => {
    const { code, stderr } = await tool(t, "broker", address, "--rest_port", await freePort(), ...flags);
    assert.notEqual(code, 0);
    assert.match(stderr, cause);
  };
  await refused(/needs a token.*or else --allow/, "--root", root, "--rest_host", "127.0.0.2");
  await refused(/bad --allow/, "--root", root, "--allow", "10.0.0.0/33");
  await refused(/cannot use --root.*no such file/, "--root", join(root, "none"));

  const codeOf = async ({ port }, headers) =>
    (await send(port, "POST", "/advance_run_number", { pgroup: PGROUP }, headers)).code;
  const near = await startBroker(t, address, ["--allow", "10.1.0.0/16, 127.0.0.0/8"], { root });
  await refused(/another broker is using it/, "--root", `${root}/.`);
  assert.equal(await codeOf(near, { host: "sf-daq:10002" }), 200);
  assert.equal(await codeOf(near, { host: "other.example", origin: "http://other.example" }), 403);
  assert.equal(await codeOf(near, { origin: "http://other.example" }), 403);
  assert.equal(await codeOf(await startBroker(t, address, ["--allow", "10.1.0.0/16"])), 403);
  writeFileSync(join(root, "token"), "secret");
  const either = await startBroker(t, address, ["--allow", "10.1.0.0/16", "--rest_token_file", join(root, "token")]);
  assert.deepEqual([await codeOf(either), await codeOf(either, { authorization: "Bearer secret" })], [401, 200]);
});
