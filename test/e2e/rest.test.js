import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { assertIncludes, assertPulses, datasetsOf, keysOf, report } from "../support/files.js";
import { freePort, PARAMETERS, runExecutable, startWriter, until } from "../support/processes.js";
import { BASE, ids, startBuffered, startClient, startSource } from "../support/streams.js";

const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url)));

/** Unlike fetch, it sends the headers it is given and no others. */
function raw(port, method, path, headers = {}, body = undefined) {
  return new Promise((resolve, reject) => {
    const sent = request({ host: "127.0.0.1", port, method, path, headers, agent: false }, async (response) => {
      resolve({ code: response.statusCode, text: Buffer.concat(await response.toArray()).toString() });
    });
    sent.on("error", reject).end(body);
  });
}

test("the routes answer as the DAQ client expects", async (t) => {
  const { address, feed } = await startBuffered(t);
  const writer = await startWriter(t, address);
  assert.deepEqual(await writer.call("GET", "/status"), { state: "ok", status: "waiting", version });
  const unknown = {
    start_pulse_id: null,
    stop_pulse_id: null,
    start_timestamp: null,
    stop_timestamp: null,
    last_timestamp: null,
    last_pulse_id: -1,
    version,
  };
  assertIncludes(await writer.statistics(), unknown);
  for (const body of [undefined, [], { "general/user": "me" }]) {
    assertIncludes(await writer.call("POST", "/parameters", body), {
      state: "error",
      status: /Missing mandatory.*general\/created/,
    });
  }
  const form = await raw(
    writer.restPort,
    "POST",
    "/parameters",
    { "content-type": "application/x-www-form-urlencoded" },
    JSON.stringify(PARAMETERS),
  );
  assert.deepEqual(JSON.parse(form.text), { state: "ok", status: "waiting", version, parameters: PARAMETERS });
  assert.match((await raw(writer.restPort, "POST", "/parameters", {}, "{oops")).text, /"error".*not JSON/);
  assert.match(
    (
      await raw(writer.restPort, "POST", "/parameters", {
        "content-length": 2 ** 21,
        "content-type": "application/json",
      })
    ).text,
    /"error".*larger than/,
  );
  for (const path of ["/stop", "/kill"]) assert.equal((await raw(writer.restPort, "HEAD", path)).code, 404);

  assert.deepEqual(
    await raw(writer.restPort, "PUT", `/start_pulse_id/${BASE}`, { "content-type": "application/json" }),
    { code: 200, text: "" },
  );
  assert.equal((await writer.call("GET", "/status")).status, "writing");
  await feed(ids(BASE, BASE + 4));
  const statistics = await writer.reaches((all) => all.messages_flushed === 5);
  assertIncludes(statistics, {
    start_pulse_id: BASE,
    last_pulse_id: BASE + 4,
    transport: "replay",
    messages_written: 5,
    queue_depth: 0,
  });
  assert.ok(statistics.bytes_written > 5 * 24 && statistics.last_timestamp > 1e9);
  const metrics = await writer.call("GET", "/metrics");
  assert.ok(metrics.includes(`sf_bsread_writer_messages_written{stream="${address}"} 5\n`), metrics);
  assert.ok(metrics.includes(`sf_bsread_writer_build_info{version="${version}"} 1\n`), metrics);
  const { paths } = await writer.call("GET", "/openapi.json");
  assert.deepEqual(
    paths["/parameters"].post.responses[200].content["application/json"].schema.anyOf[0].properties.parameters.required,
    Object.keys(PARAMETERS),
  );
  assert.equal(paths["/start_pulse_id/{pulse_id}"].put.parameters[0].name, "pulse_id");

  await writer.put(`/stop_pulse_id/${BASE + 5}`);
  await feed([BASE + 5]);
  await writer.finished();
  assertPulses(writer.file, ids(BASE, BASE + 5), {
    complete: 1,
    format_version: 3,
    state: "closed",
    start_pulse_id: BASE,
    stop_pulse_id: BASE + 5,
    reason: "",
  });
  for (const line of writer.stderr.trim().split("\n")) assert.ok(JSON.parse(line).msg);
});

test("repeated calls are harmless, and wrong ones change nothing", async (t) => {
  const { address, feed } = await startBuffered(t);
  const writer = await startWriter(t, address);
  const refused = async (path, cause) =>
    assertIncludes(await writer.call("PUT", path), { state: "error", status: cause });
  for (const id of ["1.5", "abc", "-3", "1e3", "0x10", "9".repeat(200), "%ZZ"])
    await refused(`/start_pulse_id/${id}`, /Bad|valid/);
  await writer.put("/stop_pulse_id/20");
  await refused("/start_pulse_id/21", /lies before the start/);
  assert.equal(existsSync(writer.file), false);
  await Promise.all([writer.put("/start_pulse_id/10"), writer.put("/start_pulse_id/10")]);
  await writer.put("/stop_pulse_id/20");
  await refused("/start_pulse_id/11", /Already writing/);
  await refused("/start_now", /Already writing/);
  await refused("/stop_pulse_id/9", /lies before the start/);
  await feed(ids(1, 30));
  await writer.finished();
  assertPulses(writer.file, ids(10, 20));
  assert.deepEqual(readdirSync(dirname(writer.file)), ["run.h5"]);
});

test("parameters reach the file after the start too, as text", async (t) => {
  const { address, feed } = await startBuffered(t);
  const writer = await startWriter(t, address, ["--flush_interval", "0.1"]);
  await writer.put("/start_pulse_id/1");
  await feed([1]);
  await writer.reaches((all) => all.messages_flushed === 1);
  assert.equal(datasetsOf(writer.file)["general/user"].value, "not given");
  await writer.call("POST", "/parameters", { ...PARAMETERS, "general/gone": "soon" });
  await writer.call("POST", "/parameters", {
    ...PARAMETERS,
    "general/user": "Zoë",
    "general/run": 7,
    "general/a/b": "",
    other: "x",
  });
  await writer.put("/stop_pulse_id/1");
  await writer.finished();
  const stored = Object.entries(datasetsOf(writer.file)).filter(([path]) => path.startsWith("general"));
  assert.deepEqual(Object.fromEntries(stored.map(([path, { value }]) => [path, value])), {
    ...PARAMETERS,
    "general/user": "Zoë",
    "general/run": "7",
    "general/a%2Fb": "",
  });
  assert.deepEqual(keysOf(writer.file, "/"), ["acquisition", "data", "general"]);
});

for (const transport of ["replay", "pull"]) {
  test(`the persistent mode writes file after file by ${transport}`, async (t) => {
    const { address, source } =
      transport === "replay" ? await startBuffered(t) : await startSource(t).then((source) => ({ source, ...source }));
    const writer = await startWriter(t, address);
    const files = [0, 1, 2].map((run) => join(dirname(writer.file), "new", "folder", `${run}.h5`));
    for (const [run, output_file] of files.entries()) {
      await writer.put("/start_now", { output_file });
      await writer.put("/start_now", { output_file });
      assertIncludes(await writer.statistics(), { stop_timestamp: null, stop_pulse_id: null, output_file });
      await source.sendIds(ids(10 * run, 10 * run + 4));
      await writer.written(5);
      await writer.put("/stop_now");
    }
    await until(async () => (await writer.call("GET", "/status")).status === "waiting");
    for (const [run, file] of files.entries()) assertPulses(file, ids(10 * run, 10 * run + 4));
    assert.equal(report(files[0], "/acquisition/streams/0").transport, transport);
    assert.deepEqual(await writer.call("GET", "/stop"), { state: "ok", status: "waiting", version });
    await writer.finished();
    assert.equal(existsSync(writer.file), false);
  });
}

test("/dev/null runs the acquisition and writes nothing", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 5));
  const writer = await startWriter(t, address, [], { file: "/dev/null" });
  await writer.range(2, 4);
  await writer.finished();
  assert.match(writer.stderr, /Writing completed: 3 messages, from 2 to 4/);
});

test("a writer takes nothing from a PUSH source before its start", async (t) => {
  const source = await startSource(t);
  const writer = await startWriter(t, source.address);
  const client = startClient(t, source.address);
  await source.sendIds(ids(1, 20));
  assert.deepEqual(await client.takeIds(20), ids(1, 20));
  assert.equal(await writer.call("GET", "/kill"), "");
  await writer.finished();
});

test("web pages and foreign host names cannot drive the writer", async (t) => {
  const writer = await startWriter(t, `127.0.0.1:${await freePort()}`);
  const hostile = [
    { origin: "http://example.org" },
    { origin: "null" },
    { origin: "http://127.0.0.1:1" },
    { "sec-fetch-site": "cross-site" },
    { "sec-fetch-site": "same-site" },
    { referer: "http://example.org/" },
    { host: `example.org:${writer.restPort}` },
    { "sec-purpose": "prefetch" },
  ];
  for (const headers of hostile)
    assert.equal((await raw(writer.restPort, "GET", "/kill", headers)).code, 403, JSON.stringify(headers));
  for (const headers of [{}, { host: `localhost:${writer.restPort}` }, { "sec-fetch-site": "none" }]) {
    assert.equal((await raw(writer.restPort, "GET", "/status", headers)).code, 200);
  }
});

test("--rest_host needs a token, and each request must carry it", async (t) => {
  const address = `127.0.0.1:${await freePort()}`;
  const refused = await runExecutable(t, "sf_bsread_writer", [
    address,
    "/dev/null",
    -1,
    await freePort(),
    "--rest_host",
    "127.0.0.2",
  ]);
  assertIncludes(refused, { code: 2, stderr: /needs a token/ });
  const { restPort } = await startWriter(t, address, ["--rest_host", "127.0.0.1"], {
    env: { ...process.env, SF_BSREAD_TOKEN: "s3cret" },
  });
  const codeFor = async (headers) => (await raw(restPort, "GET", "/status", headers)).code;
  assert.equal(await codeFor({}), 401);
  assert.equal(await codeFor({ authorization: "Bearer wrong" }), 401);
  assert.equal(await codeFor({ authorization: "Bearer s3cret", host: "daq.example.org" }), 200);
  assert.equal(await codeFor({ authorization: `Basic ${btoa("me:s3cret")}` }), 200);
});
