// What a channel is: its element type, shape, byte order and compression.
import { MAX_DIMENSIONS, MAX_VALUE_BYTES } from "./limits.js";

export const ELEMENT_BYTES = {
  int8: 1,
  uint8: 1,
  int16: 2,
  uint16: 2,
  int32: 4,
  uint32: 4,
  int64: 8,
  uint64: 8,
  float32: 4,
  float64: 8,
  bool: 1,
  string: 1,
} as const;

export type ChannelType = keyof typeof ELEMENT_BYTES;

export const COMPRESSIONS = ["none", "lz4", "bitshuffle_lz4"] as const;
export type Compression = (typeof COMPRESSIONS)[number];

export interface Channel {
  name: string;
  type: ChannelType;
  /** Slowest dimension first, as in the file. bsread headers list it the other way round. */
  shape: number[];
  bigEndian: boolean;
  compression: Compression;
  /** Whether the header gave no shape, or `[1]`. Each value is then as long as its frame makes it. */
  anyLength?: boolean;
  /** Whether the values come as float16, which float32 holds exactly. */
  half?: boolean;
  /** Why this channel's values cannot be read. The other fields are then placeholders. */
  fault?: string;
  /** With a fault: the header's own words for the channel, as JSON. */
  declared?: string;
}

/** A header's channels, with null for those that are not to be written. */
export type Selection = readonly (Channel | null)[];

/** Thrown for bytes that break the wire format. It costs one message or one value, never the program. */
export class FormatError extends Error {}

/** The decoded size of one value of a numeric channel. */
export function valueBytes(channel: Pick<Channel, "type" | "shape">): number {
  return channel.shape.reduce((bytes, length) => bytes * length, ELEMENT_BYTES[channel.type]);
}

/** The longest frame that holds an array of no elements. A compressed one still has the codec's header. */
const EMPTY_ARRAY_BYTES: Record<Compression, number> = { none: 0, lz4: 5, bitshuffle_lz4: 12 };

/** Whether a frame of this length can hold a value. An array of no elements is none, but an empty text is one. */
export const canHoldValue = ({ compression, type }: Channel, frameLength: number): boolean =>
  frameLength > (compression === "none" || type === "string" ? 0 : EMPTY_ARRAY_BYTES[compression]);

/** Whether the sender had no value. A frame that is too short for the size that it declares is a damaged value. */
export const isAbsent = (channel: Channel, frame: Buffer): boolean =>
  !canHoldValue(channel, frame.length) && frame.subarray(0, 8).every((byte) => byte === 0);

export function faultyChannel(name: string, fault: string): Channel {
  return { name, type: "float64", shape: [1], bigEndian: false, compression: "none", fault };
}

/** Makes a channel from a header's words, marking it faulty where they are unknown or beyond the limits. */
export function defineChannel(
  name: string,
  typeName: string,
  shape: number[],
  bigEndian: boolean,
  compressionName: string,
): Channel {
  const half = typeName.toLowerCase() === "float16";
  const type = (half ? "float32" : typeName.toLowerCase()) as ChannelType;
  const compression = COMPRESSIONS.find((known) => known === compressionName.toLowerCase());
  if (!Object.hasOwn(ELEMENT_BYTES, type)) return faultyChannel(name, `unknown type ${quote(typeName)}`);
  if (!compression) return faultyChannel(name, `unknown compression ${quote(compressionName)}`);
  const channel = { name, type, shape: [1], bigEndian, compression, ...(half && { half }) };
  if (type === "string") return channel;
  if (shape.length === 0 || (shape.length === 1 && shape[0] === 1)) return { ...channel, anyLength: true };
  if (shape.length > MAX_DIMENSIONS) return faultyChannel(name, `more than ${MAX_DIMENSIONS} dimensions`);
  if (!shape.every((length) => Number.isInteger(length) && length > 0)) {
    // The shape [0] comes with an empty array, which only its compression tells from a value.
    return { ...faultyChannel(name, "a dimension is not a positive whole number"), compression };
  }
  if (valueBytes({ type, shape }) > MAX_VALUE_BYTES) {
    return faultyChannel(name, `a value would be larger than ${MAX_VALUE_BYTES} bytes`);
  }
  return { ...channel, shape };
}

/** A channel in the words of a bsread data header, or of its own header where those were not understood. */
export function definitionOf({ type, shape, bigEndian, compression, half, declared }: Channel): unknown {
  if (declared !== undefined) return JSON.parse(declared);
  return {
    type: half ? "float16" : type,
    shape: shape.toReversed(),
    encoding: bigEndian ? "big" : "little",
    compression,
  };
}

/** A sender's text, cut short and quoted for an error message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 100 ? `${text.slice(0, 100)}…` : text);
}
