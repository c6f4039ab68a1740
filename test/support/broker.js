// A broker, and the calls that PSI's clients make to it.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { freePort, scratch, startExecutable } from "./processes.js";

export const PGROUP = "p12345";
export const jsonIn = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));

/** As Python's `requests` does it, a GET has a body too. A body that is text is sent as it is. */
export function send(port, method, path, body, headers = {}) {
  const sent = typeof body === "string" ? body : (JSON.stringify(body) ?? "");
  const all = { "content-type": "application/json", "content-length": Buffer.byteLength(sent), ...headers };
  return new Promise((resolve, reject) => {
    request({ host: "127.0.0.1", port, method, path, headers: all, agent: false }, (response) =>
      text(response).then((reply) => resolve({ code: response.statusCode, reply }), reject),
    )
      .on("error", reject)
      .end(sent);
  });
}

export function makeRoot(t, ...pgroups) {
  const root = scratch(t);
  for (const pgroup of [PGROUP, ...pgroups]) mkdirSync(join(root, pgroup, "raw"), { recursive: true });
  return root;
}

export async function startBroker(t, address, flags = [], { root = makeRoot(t), port, ...options } = {}) {
  port ??= await freePort();
  const args = ["broker", address, "--root", root, "--rest_port", port, ...flags];
  const broker = startExecutable(t, "sf_bsread", args, options);
  await broker.logged(/Taking requests/);
  const call = async (method, path, body) => {
    const { code, reply } = await send(
      port,
      method,
      path,
      typeof body === "string" ? body : { pgroup: PGROUP, ...body },
    );
    assert.equal(code, 200, reply);
    return JSON.parse(reply);
  };
  const ok = async (method, path, body) => {
    const reply = await call(method, path, body);
    assert.equal(reply.status, "ok", reply.message);
    return reply;
  };
  const retrieve = (start_pulseid, stop_pulseid, more) =>
    ok("POST", "/retrieve_from_buffers", { start_pulseid, stop_pulseid, channels_list: ["A"], ...more });
  const verdict = ({ run_number, acquisition_number }, more) =>
    ok("GET", "/verdict", { run_number, acquisition_number, wait: 60, ...more });
  return Object.assign(broker, {
    root,
    port,
    restPort: port,
    raw: join(root, PGROUP, "raw"),
    call,
    ok,
    retrieve,
    verdict,
    /** Resolves to the verdict. */
    record: async (start, stop, more) => verdict(await retrieve(start, stop, more)),
  });
}
