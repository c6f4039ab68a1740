// Reads files back through h5wasm's own API, in an instance that shares nothing with the code under test.
import assert from "node:assert/strict";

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

export function assertIncludes(actual, expected) {
  for (const [key, value] of Object.entries(expected)) {
    if (value instanceof RegExp) assert.match(actual[key], value);
    else assert.deepEqual(actual[key], value, `${key} is not ${JSON.stringify(value)} in ${JSON.stringify(actual)}`);
  }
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
