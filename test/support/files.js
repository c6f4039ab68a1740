// Reads files back through h5wasm's own API, in an instance that shares nothing with the code under test.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { assertIncludes } from "./expect.js";

export { assertIncludes };

const { default: h5wasm } = await import(`${import.meta.resolve("h5wasm/node")}?reader`);
(await h5wasm.ready).activate_throwing_error_handler();

const plain = (value) => (typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value);

export function withFile(path, use) {
  const file = new h5wasm.File(path, "r");
  try {
    return use(file);
  } finally {
    file.close();
  }
}

export const attributesOf = (object) =>
  Object.fromEntries(Object.entries(object.attrs).map(([name, { value }]) => [name, plain(value)]));

/** A dataset's elements, flat. 64-bit integers become numbers where that is exact. */
export const elementsOf = (dataset) => (dataset.shape[0] === 0 ? [] : Array.from(dataset.value, plain));

export const read = (path, name) => withFile(path, (file) => elementsOf(file.get(name)));
export const shapeOf = (path, name) => withFile(path, (file) => file.get(name).shape);
export const keysOf = (path, name) => withFile(path, (file) => file.get(name).keys());
export const report = (path, name = "/acquisition") => withFile(path, (file) => attributesOf(file.get(name)));
export const pulsesOf = (path, stream = 0) => read(path, `/acquisition/streams/${stream}/pulse_id`);

/** A stream's holes, each as its first id, its last id and its cause. */
export function holesOf(path, stream = 0) {
  const [first, last, causes] = ["first_pulse_id", "last_pulse_id", "cause"].map((name) =>
    read(path, `/acquisition/streams/${stream}/holes/${name}`),
  );
  return causes.map((cause, at) => [first[at], last[at], cause]);
}

/** The holes of a stream's channels, by name, each as its first id and its last. */
export function channelHolesOf(path, stream = 0) {
  const column = (name) => read(path, `/acquisition/streams/${stream}/channel_holes/${name}`);
  const [first, last, group, names, groupOf] = [
    "first_pulse_id",
    "last_pulse_id",
    "group",
    "channel",
    "channel_group",
  ].map(column);
  const holesIn = (wanted) => group.flatMap((each, at) => (each === wanted ? [[first[at], last[at]]] : []));
  return Object.fromEntries(names.map((name, at) => [name, holesIn(groupOf[at])]));
}

/** Takes a dataset away from its name, by spoiling that name wherever the file has it. */
export function loseDataset(path, name) {
  const bytes = readFileSync(path);
  for (let at = bytes.indexOf(name); at >= 0; at = bytes.indexOf(name, at)) bytes[at + name.length - 1]++;
  writeFileSync(path, bytes);
}

/** The values that a stream has kept as they came, each with its definition. */
export function keptIn(path, group = "kept", stream = 0) {
  const column = (name) => read(path, `/acquisition/streams/${stream}/${group}/${name}`);
  const [definitions, definition, offset, length] = ["definitions", "definition", "offset", "length"].map(column);
  const bytes = Buffer.from(column("bytes"));
  return column("pulse_id").map((pulseId, at) => ({
    ...JSON.parse(definitions[definition[at]]),
    pulseId,
    bytes: bytes.subarray(offset[at], offset[at] + length[at]),
  }));
}

/** Every dataset, by path. */
export function datasetsOf(path) {
  return withFile(path, (file) => {
    const datasets = file
      .paths()
      .map((name) => [name, file.get(name)])
      .filter(([, object]) => object.type === "Dataset");
    return Object.fromEntries(datasets.map(([name, { shape, dtype, value }]) => [name, { shape, dtype, value }]));
  });
}

/** For streams of the default message, whose channel A holds its pulse id. */
export function assertPulses(path, expected, attributes = { complete: 1 }) {
  assert.deepEqual(pulsesOf(path), expected);
  for (const name of expected.length > 0 ? ["pulse_id", "data"] : [])
    assert.deepEqual(read(path, `/data/A/${name}`), expected);
  assertIncludes(report(path), { rows: expected.length, ...attributes });
}

/** For streams of `bulky` messages. */
export function assertBulky(path, expected) {
  assert.deepEqual(pulsesOf(path), expected);
  withFile(path, (file) => {
    const data = file.get("/data/A/data");
    for (const [row, id] of expected.entries()) {
      assert.ok(Buffer.alloc(data.shape[1], id % 256).equals(data.slice([[row, row + 1]])), `row ${row} differs`);
    }
  });
}
