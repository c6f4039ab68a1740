// The JSON headers: bsread's main and data headers, and the header of an Array-1.0 message.
import * as z from "zod";
import {
  type Channel,
  COMPRESSIONS,
  type Compression,
  defineChannel,
  FormatError,
  faultyChannel,
  quote,
} from "./channel.js";
import { decompress } from "./codec.js";
import { MAX_CHANNELS, MAX_DATA_HEADER_BYTES, MAX_MAIN_HEADER_BYTES } from "./limits.js";
import { textOf } from "./text.js";

export interface Timestamp {
  sec: number;
  ns: number;
}

export type MainHeader =
  | { kind: "command" }
  | { kind: "bsread"; pulseId: number; timestamp: Timestamp | null; hash: string; compression: Compression }
  | { kind: "array"; pulseId: number; timestamp: null; channel: Channel };

// Any whole number passes here. One that no machine could count to is dealt with as a stray.
const pulseId = z.number().refine(Number.isInteger, "expected a whole number");
const word = z
  .int()
  .min(0)
  .max(2 ** 32 - 1);

// The schemas that may check every message are compiled.
const anyHeader = z.compile(z.object({ htype: z.union([z.string(), z.array(z.string())]) }));
const bsreadHeader = z.compile(
  z.object({
    pulse_id: pulseId,
    global_timestamp: z
      .object({ sec: word.optional(), epoch: word.optional(), ns: word.default(0) })
      .optional()
      .catch(undefined),
    hash: z.string().catch(""),
    dh_compression: z.enum(COMPRESSIONS).nullish(),
  }),
);

const arrayHeader = z.object({ frame: pulseId.nullish(), pulse_id: pulseId.nullish() });
const arrayEntry = z.object({
  type: z.string(),
  shape: z.array(z.number()).nullish(),
  endianness: z.string().nullish(),
  // So the specification's own example spells it.
  endianess: z.string().nullish(),
  encoding: z.string().nullish(),
});

const dataHeader = z.compile(z.object({ channels: z.array(z.unknown()).max(MAX_CHANNELS) }));
const namedChannel = z.object({ name: z.string() });
const channelEntry = z.compile(
  namedChannel.extend({
    type: z.string().nullish(),
    shape: z.array(z.number()).nullish(),
    encoding: z.unknown().optional(),
    compression: z.string().nullish(),
  }),
);

const firstIssue = (error: z.ZodError): string => `${error.issues[0].path.join(".")}: ${error.issues[0].message}`;

function check<T>(schema: z.ZodType<T>, json: unknown, what: string): T {
  const result = schema.safeParse(json);
  if (!result.success) throw new FormatError(`bad ${what} (${firstIssue(result.error)})`);
  return result.data;
}

function parseJson(bytes: Buffer, what: string): unknown {
  try {
    return JSON.parse(textOf(bytes));
  } catch {
    throw new FormatError(`the ${what} is not JSON`);
  }
}

/** Keeps the header's words for a channel that cannot be read, so that a person can still make sense of its bytes. */
function withWords(channel: Channel, json: unknown): Channel {
  if (!channel.fault) return channel;
  const { type, shape, encoding, compression, endianness, endianess } = json as Record<string, unknown>;
  try {
    return { ...channel, declared: JSON.stringify({ type, shape, encoding, compression, endianness, endianess }) };
  } catch {
    // The words are nested too deeply to be written again.
    return { ...channel, declared: "{}" };
  }
}

/** In Array-1.0 the shape is slowest dimension first, and `encoding` names a compression. */
function arrayChannel(json: unknown): Channel {
  const entry = arrayEntry.safeParse(json);
  if (!entry.success) return withWords(faultyChannel("array", firstIssue(entry.error)), json);
  const { type, shape, endianness, endianess, encoding } = entry.data;
  const bigEndian = [endianness, endianess, encoding].some((word) => word?.toLowerCase() === "big");
  const compression = encoding && !/^(raw|little|big)$/i.test(encoding) ? encoding : "none";
  return withWords(defineChannel("array", type, shape ?? [], bigEndian, compression), json);
}

export function parseMainHeader(frame: Buffer): MainHeader {
  if (frame.length > MAX_MAIN_HEADER_BYTES) {
    throw new FormatError(`the main header is larger than ${MAX_MAIN_HEADER_BYTES} bytes`);
  }
  const json = parseJson(frame, "main header");
  const given = check(anyHeader, json, "main header").htype;
  const htype = typeof given === "string" ? [given] : given;
  const is = (pattern: RegExp): boolean => htype.some((word) => pattern.test(word));
  if (is(/^bsr_m-1\./)) {
    const header = check(bsreadHeader, json, "main header");
    const time = header.global_timestamp;
    const sec = time?.sec ?? time?.epoch;
    const timestamp = time && sec !== undefined ? { sec, ns: time.ns } : null;
    const compression = header.dh_compression ?? "none";
    return { kind: "bsread", pulseId: header.pulse_id, timestamp, hash: header.hash, compression };
  }
  if (is(/^array-1\.0$/i)) {
    const header = check(arrayHeader, json, "array header");
    const id = header.pulse_id ?? header.frame;
    if (id === null || id === undefined) throw new FormatError("the array header has neither pulse_id nor frame");
    return { kind: "array", pulseId: id, timestamp: null, channel: arrayChannel(json) };
  }
  if (is(/^bsr_(stop|reconnect)-/)) return { kind: "command" };
  throw new FormatError(`unknown htype ${quote(htype.join())}`);
}

function decodeDataHeader(frame: Buffer, compression: Compression): Buffer {
  try {
    return decompress(frame, compression, 1, { most: MAX_DATA_HEADER_BYTES });
  } catch (error) {
    throw error instanceof FormatError ? new FormatError(`bad data header (${error.message})`) : error;
  }
}

type Entry = Partial<Record<keyof z.input<typeof channelEntry>, unknown>>;

/** A channel may go back and forth between a placeholder and a type or two of its own. */
const KEPT_DEFINITIONS = 3;

function sameWords(a: Entry, b: Entry): boolean {
  const { shape } = b;
  const sameShape = Array.isArray(a.shape)
    ? Array.isArray(shape) && shape.length === a.shape.length && a.shape.every((length, at) => length === shape[at])
    : a.shape === shape;
  return sameShape && a.type === b.type && a.encoding === b.encoding && a.compression === b.compression;
}

/**
 * Reads one stream's data headers. Some senders change theirs at each pulse, but only in a few channels. The other
 * channels keep the objects that they had, so that they cost no memory, and no time here or further on.
 */
export class DataHeaderParser {
  /** By name, newest first. */
  private readonly latest = new Map<unknown, { words: Entry; channel: Channel }[]>();

  /** A channel that is described wrongly comes back faulty, so that it costs its own values only. */
  parse(frame: Buffer, compression: Compression): Channel[] {
    const bytes = decodeDataHeader(frame, compression);
    const entries = check(dataHeader, parseJson(bytes, "data header"), "data header").channels as (Entry | null)[];
    // Names that the stream no longer has must not pile up.
    if (this.latest.size > 2 * entries.length) this.latest.clear();
    return entries.map((entry) => {
      const latest = this.latest.get(entry?.name) ?? [];
      for (const { words, channel } of latest) if (sameWords(words, entry as Entry)) return channel;
      const channel = channelFrom(entry);
      const { type, shape, encoding, compression } = entry as Entry;
      const definition = { words: { type, shape, encoding, compression }, channel };
      if (!channel.fault) this.latest.set(channel.name, [definition, ...latest.slice(0, KEPT_DEFINITIONS - 1)]);
      return channel;
    });
  }
}

/** From an entry of a data header. */
export function channelFrom(json: unknown): Channel {
  const entry = channelEntry.safeParse(json);
  if (!entry.success) {
    return withWords(faultyChannel(check(namedChannel, json, "channel").name, firstIssue(entry.error)), json);
  }
  const { name, type, shape, encoding } = entry.data;
  const order = shape?.toReversed() ?? [1];
  const words = [type ?? "float64", order, encoding === "big", entry.data.compression ?? "none"] as const;
  return withWords(defineChannel(name, ...words), json);
}
