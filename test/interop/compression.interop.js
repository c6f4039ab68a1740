import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { compress, decompress } from "../../dist/src/bsread/codec.js";
import { scratch, startWriter } from "../support/processes.js";
import { h5py, peer } from "../support/python.js";
import { ids, message, startBuffered } from "../support/streams.js";

const noise = (length, seed) => createHash("shake128", { outputLength: length }).update(String(seed)).digest();

test("the codec agrees with Python's bitshuffle and lz4, on odd sizes too", async (t) => {
  const counts = [1, 7, 8, 9, 15, 127, 128, 129, 136, 1023, 1025, 4097, 8191, 8200, 20_011];
  const cases = [1, 2, 4, 8].flatMap((width) =>
    counts.flatMap((count) =>
      ["lz4", "bitshuffle_lz4"].flatMap((compression) =>
        [255, 3].map((mask) => {
          const raw = Buffer.from(noise(count * width, count).map((byte) => byte & mask));
          const block = mask === 3 ? 8192 / width : 136;
          return {
            width,
            compression,
            block,
            raw: raw.toString("base64"),
            ours: compress(raw, compression, width).toString("base64"),
          };
        }),
      ),
    ),
  );
  const path = join(scratch(t), "cases.json");
  writeFileSync(path, JSON.stringify(cases));
  const theirs = await peer(t, "codec", path);
  for (const [index, { raw, width, compression }] of cases.entries()) {
    const decoded = decompress(Buffer.from(theirs[index], "base64"), compression, width, { most: 2 ** 20 });
    assert.equal(decoded.toString("base64"), raw, `${compression}, ${width} bytes wide`);
  }
});

for (const mode of ["keep", "bitshuffle_lz4"]) {
  test(`h5py reads --compression ${mode}, with absent rows, noise, big-endian data and a changed shape`, async (t) => {
    const { address, feed } = await startBuffered(t);
    const pixels = (id, count) => (id % 2 ? noise(2 * count, id) : Buffer.alloc(2 * count, id));
    const packed = (bytes) => Buffer.from(compress(bytes, "bitshuffle_lz4", 2));
    const array = (name, count, value, more) => ({
      name,
      type: "uint16",
      shape: [count],
      compression: "bitshuffle_lz4",
      value,
      ...more,
    });
    const roi = (id) => (id < 4 ? 5001 : 9003);
    const gappy = (id) => (id === 2 ? null : packed(pixels(id, 70_001)).subarray(0, id === 4 ? -1 : undefined));
    await feed(ids(1, 8), (id) =>
      message(id, [
        array("GAPPY", 70_001, gappy(id)),
        array("BIG", 5001, packed(pixels(id, 5001).swap16()), { encoding: "big" }),
        array("ROI", roi(id), packed(pixels(id, roi(id)))),
        array("RAW", 5001, pixels(id, 5001), { compression: "none" }),
        array("SMALL", 9, packed(pixels(id, 9))),
      ]),
    );
    const writer = await startWriter(t, address, ["--compression", mode, "--flush_interval", "0.1"]);
    await writer.put("/start_pulse_id/1");
    await writer.reaches((all) => all.messages_flushed === 8);
    await writer.put("/stop_pulse_id/6");
    await writer.finished();

    const file = await h5py(t, writer.file);
    const expect = (name, rows, count, absent, filtered) => {
      const expected = ids(1, rows).map((id) => (absent.includes(id) ? Buffer.alloc(2 * count) : pixels(id, count)));
      assert.ok(file.bytes(`data/${name}`).equals(Buffer.concat(expected)), name);
      assert.equal(file.datasets[`data/${name}`].filtered, filtered, name);
    };
    expect("GAPPY/data", 6, 70_001, [2, 4], true);
    expect("BIG/data", 6, 5001, [], true);
    expect("ROI/data(1)", 3, 5001, [], true);
    expect("ROI/data", 6, 9003, [1, 2, 3], true);
    expect("RAW/data", 6, 5001, [], mode !== "keep");
    expect("SMALL/data", 6, 9, [], false);
    assert.equal(file.report.undecodable_values, 1);
    assert.ok(gappy(3).length > 2 * 70_001);
    assert.equal(await peer(t, "chunk", writer.file, "data/GAPPY/data", 2), gappy(3).toString("base64"));
  });
}
