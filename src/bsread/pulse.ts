// Pulses with their values as typed arrays, to and from frames. For the simulator and the package's API:
// the buffer and the writer never hold a value in this form.
import { createHash } from "node:crypto";
import {
  type ChannelType,
  type Compression,
  ELEMENT_BYTES,
  FormatError,
  isAbsent,
  quote,
  valueBytes,
} from "./channel.js";
import { compress } from "./codec.js";
import type { Timestamp } from "./headers.js";
import { arrayContent, isUsableId, type Message, valueFrame } from "./message.js";
import { unpack } from "./packed.js";
import { textOf } from "./text.js";
import { decodeValue, shapeOf, swapBytes, TIMESTAMP_BYTES } from "./value.js";

export const ARRAYS = {
  int8: Int8Array,
  uint8: Uint8Array,
  int16: Int16Array,
  uint16: Uint16Array,
  int32: Int32Array,
  uint32: Uint32Array,
  int64: BigInt64Array,
  uint64: BigUint64Array,
  float32: Float32Array,
  float64: Float64Array,
  bool: Uint8Array,
} as const;

export type NumericArray =
  | Int8Array
  | Uint8Array
  | Int16Array
  | Uint16Array
  | Int32Array
  | Uint32Array
  | BigInt64Array
  | BigUint64Array
  | Float32Array
  | Float64Array;

export interface ChannelValue {
  name: string;
  /** Null where the channel has no data this pulse. */
  value: NumericArray | string | null;
  /** When sending, the default follows from `value`. */
  type?: ChannelType;
  /** Slowest dimension first. When sending, the default is one dimension. */
  shape?: number[];
  /** When sending, the default is the pulse's. */
  timestamp?: Timestamp;
  /** Why a value that was received is null although the sender had one. */
  error?: string;
}

export interface Pulse {
  pulseId: number;
  /** When sending, the default is the present time. */
  timestamp?: Timestamp;
  channels: ChannelValue[];
}

export interface Encoding {
  compression?: Compression;
  headerCompression?: Compression;
  bigEndian?: boolean;
}

const EMPTY = Buffer.alloc(0);

export const timestampAt = (ms: number): Timestamp => ({
  sec: Math.floor(ms / 1000),
  ns: Math.floor((ms % 1000) * 1e6),
});

function describe({ name, value, type, shape }: ChannelValue): { type: ChannelType; shape: number[] } {
  if (value === null) return { type: type ?? "float64", shape: shape ?? [1] };
  if (typeof value === "string") return { type: "string", shape: [1] };
  const fitting = (Object.keys(ARRAYS) as (keyof typeof ARRAYS)[]).filter((key) => value instanceof ARRAYS[key]);
  const found = fitting.find((key) => key === (type ?? key));
  if (!found) throw new TypeError(`channel ${quote(name)} needs a string, null or a typed array of its type`);
  const described = { type: found, shape: shape ?? [value.length] };
  if (valueBytes(described) !== value.byteLength) {
    throw new RangeError(`channel ${quote(name)} has ${value.length} elements, which do not fill [${described.shape}]`);
  }
  return described;
}

function timestampFrame({ sec, ns }: Timestamp, bigEndian: boolean): Buffer {
  const frame = Buffer.from(new BigUint64Array([BigInt(sec), BigInt(ns)]).buffer);
  return bigEndian ? frame.swap64() : frame;
}

/** The frames of a bsread message. They share no memory with the pulse. */
export function encodePulse(pulse: Pulse, encoding: Encoding = {}): Buffer[] {
  const { compression = "none", headerCompression = "none", bigEndian = false } = encoding;
  if (!isUsableId(pulse.pulseId)) throw new RangeError(`the pulse id ${pulse.pulseId} is no whole number from 0 up`);
  const timestamp = pulse.timestamp ?? timestampAt(Date.now());
  const sharedTimestamp = timestampFrame(timestamp, bigEndian);
  const frames: Buffer[] = [EMPTY, EMPTY];
  const channels = pulse.channels.map((channel) => {
    const { name, value } = channel;
    const { type, shape } = describe(channel);
    if (value === null) {
      frames.push(EMPTY, EMPTY);
    } else {
      const raw = typeof value === "string" ? Buffer.from(value) : Buffer.copyBytesFrom(value);
      const bytes = compress(bigEndian ? swapBytes(raw, ELEMENT_BYTES[type]) : raw, compression, ELEMENT_BYTES[type]);
      frames.push(bytes === raw ? raw : Buffer.from(bytes));
      frames.push(channel.timestamp ? timestampFrame(channel.timestamp, bigEndian) : sharedTimestamp);
    }
    return { name, type, shape: shape.toReversed(), encoding: bigEndian ? "big" : "little", compression };
  });
  const dataHeader = Buffer.from(JSON.stringify({ htype: "bsr_d-1.1", channels }));
  frames[1] = Buffer.from(compress(dataHeader, headerCompression, 1));
  frames[0] = Buffer.from(
    JSON.stringify({
      htype: "bsr_m-1.1",
      pulse_id: pulse.pulseId,
      global_timestamp: timestamp,
      hash: createHash("md5").update(dataHeader).digest("hex"),
      dh_compression: headerCompression === "none" ? undefined : headerCompression,
    }),
  );
  return frames;
}

function readTimestamp(frame: Buffer | undefined, bigEndian: boolean): Timestamp | undefined {
  if (frame?.length !== TIMESTAMP_BYTES) return undefined;
  const read = (at: number): number => Number(bigEndian ? frame.readBigInt64BE(at) : frame.readBigInt64LE(at));
  return { sec: read(0), ns: read(8) };
}

/** Decodes every value. The pulse shares no memory with the message. */
export function decodePulse(message: Message): Pulse {
  const frames = message.kind === "array" ? [EMPTY, arrayContent(message)] : unpack(message.packed);
  const channels = message.channels.map((channel, index): ChannelValue => {
    const { name, type, shape } = channel;
    const at = valueFrame(message, index);
    const absent = { name, type, shape, value: null, timestamp: readTimestamp(frames[at + 1], channel.bigEndian) };
    if (isAbsent(channel, frames[at])) return absent;
    try {
      const bytes = decodeValue(frames[at], channel);
      return {
        ...absent,
        shape: shapeOf(channel, bytes.length),
        value: type === "string" ? textOf(bytes) : new ARRAYS[type](new Uint8Array(bytes).buffer),
      };
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      return { ...absent, error: error.message };
    }
  });
  return { pulseId: message.pulseId, timestamp: message.timestamp ?? undefined, channels };
}
