import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { FormatError } from "../../dist/src/bsread/channel.js";
import { compress, decompress } from "../../dist/src/bsread/codec.js";
import { viewOf } from "../../dist/src/bsread/packed.js";
import { copyTimestamp } from "../../dist/src/bsread/value.js";
import { check, mutations, patterned } from "../support/properties.js";

const compression = fc.constantFrom("lz4", "bitshuffle_lz4");
const width = fc.constantFrom(1, 2, 4, 8);

test("what is compressed decodes to itself, at any size", () => {
  check(compression, width, patterned, (kind, size, data) => {
    const bytes = data.subarray(0, data.length - (data.length % size));
    const frame = Buffer.from(compress(bytes, kind, size));
    assert.ok(decompress(frame, kind, size, { exact: bytes.length }).equals(bytes));
  });
});

test("the size of an lz4 frame is taken in either byte order", () => {
  // Read the other way round, these sizes are plausible too.
  for (const size of [1, 256, 65_536, 65_792, 131_072]) {
    const bytes = Buffer.alloc(size, "bsread");
    const little = Buffer.from(compress(bytes, "lz4", 1));
    const big = Buffer.from(little);
    big.subarray(0, 4).swap32();
    for (const frame of [little, big]) {
      for (const expected of [{ exact: size }, { most: 2 ** 24 }])
        assert.ok(decompress(frame, "lz4", 1, expected).equals(bytes));
    }
  }
});

test("mutated frames decode to the declared size or are refused", () => {
  check(compression, width, patterned, mutations, (kind, size, data, mutate) => {
    const bytes = data.subarray(0, data.length - (data.length % size));
    const frame = mutate(compress(bytes, kind, size));
    try {
      assert.equal(decompress(frame, kind, size, { exact: bytes.length }).length, bytes.length);
      assert.ok(decompress(frame, kind, size, { most: 2 ** 20 }).length <= 2 ** 20);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
    }
  });
});

test("timestamps become exact nanoseconds, in either byte order", () => {
  check(fc.bigInt(0n, 2n ** 32n - 1n), fc.bigInt(0n, 999_999_999n), fc.boolean(), (sec, ns, big) => {
    const frame = Buffer.from(BigInt64Array.of(sec, ns).buffer);
    const result = new BigInt64Array(1);
    copyTimestamp(viewOf(big ? frame.swap64() : frame), 0, big, new DataView(result.buffer), 0);
    assert.equal(result[0], sec * 10n ** 9n + ns);
  });
});
