// A file of streams, with its sources and buffers.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { catalogueAt } from "../../dist/src/catalogue/open.js";
import { freePort, scratch, startExecutable, until } from "./processes.js";
import { message } from "./streams.js";
import { startPublisher } from "./twins.js";

/** Messages whose channels each have the pulse's id as their value. */
export const carrying =
  (...names) =>
  (id) =>
    message(
      id,
      names.map((name) => ({ name, value: Float64Array.of(id) })),
    );

/** `twins` has the number of each stream's buffers. Those of a stream share a PUB source. */
export async function startBeamline(t, twins, { defaults = "", options } = {}) {
  const path = join(scratch(t), "streams.yaml");
  const streams = {};
  for (const [name, count] of Object.entries(twins)) {
    const ports = await Promise.all(Array.from({ length: count }, freePort));
    streams[name] = { source: await startPublisher(t), ports, buffers: [] };
  }
  const lines = Object.entries(streams).map(
    ([name, { source, ports }]) =>
      `  ${name}: {source: "${source.address}", at: [${ports.map((port) => `127.0.0.1:${port}`)}]}\n`,
  );
  writeFileSync(
    path,
    `defaults: {bind: 127.0.0.1, mode: sub, buffer_length: 6000, ${defaults}}\nstreams:\n${lines.join("")}`,
  );

  const list = async () => (await catalogueAt({ path }).list(true)).streams;
  const buffersOf = async (name) =>
    (await list()).find((each) => each.name === name).buffers.filter(({ alive }) => alive);
  const run = async (name, twin = 0, flags = []) => {
    const { ports, buffers } = streams[name];
    const at = ports.length > 1 ? ["--at", ports[twin]] : [];
    buffers[twin] = startExecutable(t, "sf_bsread_buffer", ["--config", path, name, ...at, ...flags], options);
    await buffers[twin].logged(/Buffering/);
    await until(async () => (await buffersOf(name)).every(({ state }) => state !== "disconnected"));
  };
  await Promise.all(Object.entries(streams).flatMap(([name, { ports }]) => ports.map((_, twin) => run(name, twin))));
  await until(() => Object.values(streams).every(({ source }) => source.subscribers > 0));

  /** Returns once the stream's living buffers have the messages. The first is repeated until they all listen. */
  const feed = async (name, ids, build = carrying(`${name}:X`)) => {
    const have = async (id) => (await buffersOf(name)).every(({ newest_pulse_id }) => newest_pulse_id === id);
    const first = build(ids[0]);
    await until(() => streams[name].source.send(first).then(() => have(ids[0])));
    await streams[name].source.sendIds(ids.slice(1), build);
    await until(() => have(ids.at(-1)));
  };
  return { path, streams, list, run, feed };
}
