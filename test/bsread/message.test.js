import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { ArrayAdapter } from "../../dist/src/bsread/array.js";
import { FormatError } from "../../dist/src/bsread/channel.js";
import { compress } from "../../dist/src/bsread/codec.js";
import { MessageParser } from "../../dist/src/bsread/message.js";
import { checkPacked, FrameIndex, pack, unpack } from "../../dist/src/bsread/packed.js";
import { decodePulse, encodePulse } from "../../dist/src/bsread/pulse.js";
import { restamp } from "../../dist/src/bsread/restamp.js";
import { assertIncludes } from "../support/expect.js";
import { check, mutations } from "../support/properties.js";
import { capture, EMPTY, message } from "../support/streams.js";

const parse = (frames, parser = new MessageParser()) => parser.parse(pack(frames));

test("frames survive packing", () => {
  const lengths = fc.array(fc.oneof(fc.nat(40), fc.integer({ min: 65_530, max: 65_540 })), { minLength: 2 });
  const flat = new FrameIndex();
  check(lengths, (all) => {
    const frames = all.map((length, index) => Buffer.alloc(length, index + 1));
    const packed = pack(frames);
    checkPacked(packed);
    assert.deepEqual(unpack(packed), frames);
    flat.load(packed);
    assert.deepEqual(
      frames.map((_, index) => flat.frame(index)),
      frames,
    );
  });
});

test("every type survives every byte order and compression", () => {
  const arrays = [
    Int8Array,
    Uint8Array,
    Int16Array,
    Uint16Array,
    Int32Array,
    Uint32Array,
    BigInt64Array,
    BigUint64Array,
    Float32Array,
    Float64Array,
  ];
  const values = [
    ...arrays.map(
      (Type) => new Type(Uint8Array.from({ length: 24 * Type.BYTES_PER_ELEMENT }, (_, at) => 37 * at).buffer),
    ),
    "état",
  ];
  for (const compression of ["none", "lz4", "bitshuffle_lz4"]) {
    for (const bigEndian of [false, true]) {
      const channels = values.map((value, index) => ({ name: `C${index}`, value, shape: [2, 3, 4] }));
      const pulse = decodePulse(
        parse(encodePulse({ pulseId: 7, channels }, { compression, headerCompression: compression, bigEndian })),
      );
      assert.deepEqual(
        pulse.channels.map(({ value }) => value),
        values,
      );
      assert.deepEqual(pulse.channels[0].shape, [2, 3, 4]);
    }
  }
});

test("the senders' dialects are understood", () => {
  const old = parse(
    message(
      1,
      [
        { name: "A", type: "UInt16", shape: [3, 2], modulo: 10, value: null },
        { name: "B", value: null },
      ],
      { htype: "bsr_m-1.0", global_timestamp: { epoch: 5, ns: 6 } },
    ),
  );
  assert.deepEqual(old.timestamp, { sec: 5, ns: 6 });
  assert.deepEqual(
    old.channels.map(({ type, shape }) => [type, shape]),
    [
      ["uint16", [2, 3]],
      ["float64", [1]],
    ],
  );
  assert.equal(parse(message(1, undefined, { global_timestamp: undefined })).timestamp, null);
  assert.deepEqual(parse([...message(1, []), EMPTY]).channels, []);
  assert.equal(parse(message(1).slice(0, 3)).pulseId, 1);
  assert.equal(parse([Buffer.from('{"htype":"bsr_reconnect-1.0","address":"x"}')]), null);
});

test("a value without a shape, or with [1], is as long as its frame", () => {
  const value = Int16Array.of(1, 2, 3);
  const entries = [{}, { shape: [1] }, { shape: [] }, { compression: "lz4" }].map((entry) => ({
    name: "A",
    type: "int16",
    value: entry.compression ? Buffer.from(compress(Buffer.from(value.buffer), "lz4", 2)) : value,
    ...entry,
  }));
  for (const channel of decodePulse(parse(message(1, entries))).channels)
    assertIncludes(channel, { value, shape: [3] });
});

test("Latin-1 is understood in values and in names", () => {
  const frames = message(1, [{ name: "Gerät", type: "string", value: Buffer.from("5 µm", "latin1") }]);
  const [channel] = decodePulse(parse(frames.with(1, Buffer.from(frames[1].toString(), "latin1")))).channels;
  assertIncludes(channel, { name: "Gerät", value: "5 µm" });
});

test("each field of an Array-1.0 header is understood", () => {
  const decode = (fields, ...content) => {
    const header = { htype: "array-1.0", type: "uint16", shape: [2], frame: 7, ...fields };
    return decodePulse(parse([JSON.stringify(header), ...content].map((frame) => Buffer.from(frame)))).channels[0];
  };
  const value = Uint16Array.of(1, 2);
  for (const fields of [{ htype: ["chunk-1.0", "Array-1.0"] }, { shape: undefined }, { source: "JF", encoding: "" }]) {
    assertIncludes(decode(fields, [1, 0, 2, 0]), { value, shape: [2] });
  }
  for (const key of ["endianness", "endianess"]) assertIncludes(decode({ [key]: "big" }, [0, 1, 0, 2]), { value });
  assertIncludes(decode({}, [1, 0], [2, 0], []), { value });
  assertIncludes(decode({ encoding: "lz4" }, compress(Buffer.from(value.buffer), "lz4", 2)), { value });
  assertIncludes(decode({ encoding: "zip" }, [1, 0, 2, 0]), { value: null, error: /unknown compression/ });
  assertIncludes(decode({ type: "float16", shape: [4] }, [0, 0x3e, 0, 0xc0, 1, 0, 0, 0x7c]), {
    value: Float32Array.of(1.5, -2, 2 ** -24, Number.POSITIVE_INFINITY),
  });
});

test("a data header that changes under the same hash is read again", () => {
  const parser = new MessageParser();
  const names = ["A", "B", "A"].map(
    (name) => parse(message(1, [{ name, value: null }], { hash: "same" }), parser).channels[0].name,
  );
  assert.deepEqual(names, ["A", "B", "A"]);
});

test("a new data header shares its unchanged channels with the earlier ones, and every change is seen", () => {
  const entry = fc.record(
    {
      name: fc.constantFrom("A", "B"),
      type: fc.constantFrom("int8", "string", "odd", 7),
      shape: fc.constantFrom([1], [2], [2, 1], ["2"], 2),
      encoding: fc.constantFrom("big", "little"),
      compression: fc.constantFrom("lz4", null),
      value: fc.constant(null),
    },
    { requiredKeys: ["name", "value"] },
  );
  const parser = new MessageParser();
  check(fc.array(entry), (entries) => {
    assert.deepEqual(parse(message(1, entries), parser).channels, parse(message(1, entries)).channels);
  });
  const [first, second, third] = ["int8", "float64", "int8"].map((type, offset) => {
    const entries = [
      { name: "A", offset },
      { name: "B", type },
    ].map((each) => ({ ...each, value: null }));
    return parse(message(1, entries), parser).channels;
  });
  assert.ok(first[0] === second[0] && first[1] !== second[1] && first[1] === third[1]);
});

test("headers beyond the limits are refused", () => {
  assert.throws(() => parse(message(1, undefined, { padding: "x".repeat(2 ** 20) })), /main header is larger/);
  assert.throws(() => parse(message(1).with(1, Buffer.alloc(2 ** 24 + 1))), /at most 16777216/);
  const large = Buffer.alloc(2 ** 24 + 256, " ");
  const little = Buffer.from(compress(large, "lz4", 1));
  const big = Buffer.concat([Buffer.from(little.subarray(0, 4)).swap32(), little.subarray(4)]);
  for (const [dh_compression, frame] of [
    ["lz4", little],
    ["lz4", big],
    ["bitshuffle_lz4", Buffer.from(compress(large, "bitshuffle_lz4", 1))],
  ]) {
    const frames = message(1, undefined, { dh_compression }).with(1, frame);
    assert.throws(() => parse(frames), /data header \(16777472 bytes when decoded, where at most 16777216/);
  }
});

test("a mutated message is read or refused, and never breaks the parser", () => {
  const array = ['{"htype":"array-1.0","type":"uint8","shape":[2,2],"frame":3,"gain":[[1.5],[2]]}', "abcd"].map(
    (text) => Buffer.from(text),
  );
  const samples = [array, ...["plain", "lz4", "bitshuffle_lz4"].map((name) => capture(name)[0].frames)];
  const parser = new MessageParser();
  const adapter = new ArrayAdapter("A", ["gain", "frame"]);
  check(fc.constantFrom(...samples), fc.oneof(fc.nat(1), fc.nat()), mutations, (frames, pick, mutate) => {
    const at = pick % frames.length;
    const mutated = frames.with(at, mutate(frames[at]));
    assert.ok(Buffer.isBuffer(restamp(mutated[0], 0)));
    try {
      const parsed = parse(mutated, parser);
      if (parsed?.kind === "array") checkPacked(adapter.adapt(parsed).packed);
      if (parsed) assert.equal(decodePulse(parsed).channels.length, parsed.channels.length);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
    }
    assert.equal(parse(samples[1], parser).channels.length, 14);
  });
});

test("any JSON in a header field is read or refused", () => {
  const fields = fc.constantFrom("name", "type", "shape", "encoding", "compression");
  check(
    fields,
    fc.constantFrom("pulse_id", "global_timestamp", "hash", "dh_compression", "other"),
    fc.jsonValue(),
    (field, key, value) => {
      try {
        assert.equal(
          decodePulse(parse(message(1, [{ name: "A", value: Buffer.alloc(8), [field]: value }], { [key]: value })))
            .channels.length,
          1,
        );
      } catch (error) {
        if (!(error instanceof FormatError)) throw error;
      }
    },
  );
});
