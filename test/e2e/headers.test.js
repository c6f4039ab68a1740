import assert from "node:assert/strict";
import { test } from "node:test";
import { readStream } from "../../dist/src/index.js";
import { assertPulses, keptIn, keysOf, read } from "../support/files.js";
import { acquire, startWriter } from "../support/processes.js";
import { ids, message, startBuffered, startClient, startSource } from "../support/streams.js";

const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
const EMPTY_ARRAYS = [
  ["bitshuffle_lz4", hex("0000000000000000 00002000")],
  ["lz4", hex("00000000 00")],
  ["lz4", hex("00000000")],
];
/** The bytes 1 and 2, in each compression. */
const FILLED = { bitshuffle_lz4: hex("0000000000000002 00002000 0102"), lz4: hex("02000000 20 0102") };

test("an empty compressed waveform is no value, whatever shape its header gives", async (t) => {
  const waveforms = EMPTY_ARRAYS.flatMap(([compression, empty], kind) =>
    [[0], [2], [1], undefined].map((shape, at) => ({ name: `W${kind}${at}`, compression, shape, empty })),
  );
  const build = (id) =>
    message(id, [
      { name: "A", value: Float64Array.of(id) },
      ...waveforms.map(({ empty, shape, ...entry }) => ({
        ...entry,
        type: "uint8",
        ...(id === 2 ? { shape, value: empty } : { shape: [2], value: FILLED[entry.compression] }),
      })),
    ]);
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 3), build);
  const { file } = await acquire(t, address, 1, 3);
  assertPulses(file, ids(1, 3), { undecodable_values: 0 });
  for (const { name } of waveforms) {
    assert.deepEqual(read(file, `/data/${name}/data`), [1, 2, 0, 0, 1, 2]);
    assert.deepEqual(read(file, `/data/${name}/is_data_present`), [1, 0, 1]);
  }
  assertPulses((await acquire(t, address, 2, 2)).file, [2]);
  assertPulses((await acquire(t, address, 2, 2, ["--channels", "A,W00"])).file, [2], { complete: 0, reason: /W00/ });

  const source = await startSource(t);
  void source.send(build(2));
  for await (const { channels } of readStream(source.address)) {
    for (const { value, error } of channels.slice(1)) assert.deepEqual([value, error], [null, undefined]);
    break;
  }
});

test("a compressed frame that was cut down to its header is not taken for an empty one", async (t) => {
  const { address, feed } = await startBuffered(t);
  const cut = Object.entries({ bitshuffle_lz4: 12, lz4: 5 }).map(([compression, length]) => ({
    name: compression,
    compression,
    value: FILLED[compression].subarray(0, length),
  }));
  await feed([1], (id) => message(id, [{ name: "A", value: Float64Array.of(id) }, ...cut]));
  const { file } = await acquire(t, address, 1, 1);
  assertPulses(file, [1], { complete: 0, undecodable_values: 2 });
  assert.deepEqual(
    keptIn(file).map(({ bytes }) => bytes),
    cut.map(({ value }) => value),
  );
});

test("with a new data header at each pulse, every value reaches its channel and every header its client", async (t) => {
  // The headers are large and many enough for their memory to be used again, and for every cache to turn over.
  const [last, padding] = [2200, "x".repeat(20_000)];
  const names = ["A", "B", "C", "D"];
  const build = (id) =>
    message(
      id,
      [...names.slice(id % 4), ...names.slice(0, id % 4)].map((name, at) => ({
        name,
        ...(at === 0 && { offset: id, padding }),
        ...(name === "D" && id % 3
          ? { type: "int8", value: null }
          : { value: Float64Array.of(id + names.indexOf(name)) }),
      })),
      { time: 1 },
    );
  const { address, feed } = await startBuffered(t);
  const writer = await startWriter(t, address);
  await writer.range(1, last);
  await feed(ids(1, last), build);
  await writer.finished();
  assertPulses(writer.file, ids(1, last), {});
  assert.deepEqual(keysOf(writer.file, "/data"), names);
  for (const [at, name] of names.entries()) {
    const expected = ids(1, last).map((id) => (name === "D" && id % 3 ? 0 : id + at));
    assert.deepEqual(read(writer.file, `/data/${name}/data`), expected);
  }
  assert.deepEqual(await startClient(t, address).take(last), ids(1, last).map(build));
});
