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

export interface Timestamp {
  sec: number;
  ns: number;
}

export type MainHeader =
  | { kind: "command" }
  | { kind: "bsread"; pulseId: number; timestamp: Timestamp | null; hash: string; compression: Compression }
  | { kind: "array"; pulseId: number; timestamp: null; channel: Channel };

// Any whole number passes here. One that no machine could count to is dealt with as a wild id.
const pulseId = z.number().refine(Number.isInteger, "expected a whole number");
const word = z
  .int()
  .min(0)
  .max(2 ** 32 - 1);

const anyHeader = z.object({ htype: z.string() });

const bsreadHeader = z.object({
  pulse_id: pulseId,
  global_timestamp: z
    .object({ sec: word.optional(), epoch: word.optional(), ns: word.default(0) })
    .optional()
    .catch(undefined),
  hash: z.string().catch(""),
  dh_compression: z.enum(COMPRESSIONS).nullish(),
});

const arrayHeader = z.object({
  type: z.string(),
  shape: z.array(z.number()),
  frame: pulseId.nullish(),
  pulse_id: pulseId.nullish(),
  endianness: z.string().nullish(),
});

const dataHeader = z.object({ channels: z.array(z.unknown()).max(MAX_CHANNELS) });
const namedChannel = z.object({ name: z.string() });
const channelEntry = namedChannel.extend({
  type: z.string().nullish(),
  shape: z.array(z.number()).nullish(),
  encoding: z.unknown().optional(),
  compression: z.string().nullish(),
});

const firstIssue = (error: z.ZodError): string => `${error.issues[0].path.join(".")}: ${error.issues[0].message}`;

function check<T>(schema: z.ZodType<T>, json: unknown, what: string): T {
  const result = schema.safeParse(json);
  if (!result.success) throw new FormatError(`bad ${what} (${firstIssue(result.error)})`);
  return result.data;
}

function parseJson(bytes: Buffer, what: string): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    throw new FormatError(`the ${what} is not JSON`);
  }
}

export function parseMainHeader(frame: Buffer): MainHeader {
  if (frame.length > MAX_MAIN_HEADER_BYTES) {
    throw new FormatError(`the main header is larger than ${MAX_MAIN_HEADER_BYTES} bytes`);
  }
  const json = parseJson(frame, "main header");
  const { htype } = check(anyHeader, json, "main header");
  if (htype.startsWith("bsr_m-1.")) {
    const header = check(bsreadHeader, json, "main header");
    const time = header.global_timestamp;
    const sec = time?.sec ?? time?.epoch;
    const timestamp = time && sec !== undefined ? { sec, ns: time.ns } : null;
    const compression = header.dh_compression ?? "none";
    return { kind: "bsread", pulseId: header.pulse_id, timestamp, hash: header.hash, compression };
  }
  if (htype.toLowerCase() === "array-1.0") {
    const header = check(arrayHeader, json, "array header");
    const id = header.pulse_id ?? header.frame;
    if (id === null || id === undefined) throw new FormatError("the array header has neither pulse_id nor frame");
    const channel = defineChannel("array", header.type, header.shape, header.endianness === "big", "none");
    return { kind: "array", pulseId: id, timestamp: null, channel };
  }
  if (/^bsr_(stop|reconnect)-/.test(htype)) return { kind: "command" };
  throw new FormatError(`unknown htype ${quote(htype)}`);
}

/** A channel that is described wrongly comes back faulty, so that it costs its own values only. */
export function parseDataHeader(frame: Buffer, compression: Compression): Channel[] {
  const bytes = decompress(frame, compression, 1, { most: MAX_DATA_HEADER_BYTES });
  return check(dataHeader, parseJson(bytes, "data header"), "data header").channels.map((json) => {
    const entry = channelEntry.safeParse(json);
    if (!entry.success) return faultyChannel(check(namedChannel, json, "channel").name, firstIssue(entry.error));
    const { name, type, shape, encoding } = entry.data;
    const order = shape?.toReversed() ?? [1];
    return defineChannel(name, type ?? "float64", order, encoding === "big", entry.data.compression ?? "none");
  });
}
