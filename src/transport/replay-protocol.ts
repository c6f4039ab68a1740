// The messages of the replay protocol. docs/developers/replay.md describes it.
import * as z from "zod";
import { FormatError } from "../bsread/channel.js";
import { MAX_MESSAGE_BYTES } from "../bsread/limits.js";
import { checkPacked, type Packed } from "../bsread/packed.js";
import { checkedJson } from "../system/checked-json.js";
import { settingSchema } from "../system/clock-settings.js";

/** Each connection opens in the first version, and goes on in the newest that both ends have. */
export const REPLAY_VERSIONS = { first: 1, newest: 3 };
export const MAX_CLIENTS = 256;
export const MAX_REQUEST_BYTES = 4096;
/** So many names are asked about at a time, so that the writer's choice fits into a request. */
export const NAMES_AT_ONCE = 4000;
export const MAX_CREDIT = 8 * 2 ** 20;
export const PING_MS = 1000;
/** Either end gives the other up after this long a silence. */
export const SILENCE_MS = 5000;
/**
 * A buffer waits this long for its disk, and then goes on from the ring. It has to be less than any writer waits for a
 * silent stream, which is 10 s beside other streams and 15 s at a stop by time.
 */
export const HISTORY_PATIENCE_MS = 8000;

const count = z.int().min(0);
const credit = count.max(MAX_CREDIT);
const position = z.object({ seq: count, boot: count, malformed: count });
const leadIn = z.object({
  ids: z.array(count),
  recent: z.array(z.tuple([count, z.number()])),
  holds: z.object({ first: count, last: count }).optional(),
  epoch: z
    .object({ first: count, last: count, since: z.number(), until: z.number(), restarted: z.boolean() })
    .optional(),
});
const found = z.object({
  seq: count,
  truncated: z.boolean(),
  lead_in: leadIn.optional(),
});
export const MAX_TASK_TEXT = 300;
const text = z.string().max(MAX_TASK_TEXT);
export const recordingSchema = z.object({
  id: text,
  rows: count.describe("The stream's rows that are on the disk."),
  pulse_id: z.number().nullable().describe("The highest among them."),
  waiting: count.describe("The rows that are on their way there."),
  stalled_ms: count.describe("For how long none has got there, if that is too long. Else 0."),
  missing: count.describe("The pulses that the file lacks so far."),
  reason: text.nullable().describe("Null until the file is closed, and empty if it is complete."),
});
/** The file in the task of a reader that writes none. */
export const NO_FILE = "no file";
const task = z.object({ file: text, range: text, recording: recordingSchema.optional().catch(undefined) });
export const breakSchema = z.object({ since: z.number(), until: z.number().nullable() });

/**
 * A place in the buffer's backlog. Two of them tell a reader what it missed in between. `boot` is the time, in
 * microseconds, at which the buffer that received the message was started. `seq` counts up from there by one with
 * each message, and `malformed` counts the messages that this boot had dropped before.
 */
export type Position = z.output<typeof position>;
export type Target = { pulse_id: number } | { time: number };
/**
 * The ids before a reader's first message, from which it learns the cadence, and the last few with their arrivals.
 * `holds` has the lowest and the highest id that the buffer holds of the newest epoch, if that is the one being read.
 * `epoch` tells of the one being read: its lowest and highest id, when its first and its last message arrived, and
 * whether the ids were seen to start again with it. By this, twins are known to be reading the same epoch.
 */
export type LeadIn = z.output<typeof leadIn>;
/** Where the reading for a target begins. `truncated` says that messages since a target time may be gone. */
export type Found = z.output<typeof found>;
/** A time in which the link to the source was down. `until` is null while it still is. */
export type Break = z.output<typeof breakSchema>;
/** What a writer is reading for, in words for the buffer's page. */
export type Task = z.output<typeof task>;
/** How the file that a writer is reading for is doing. Its `id` stays the same from one connection to the next. */
export type Recording = z.output<typeof recordingSchema>;

const request = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("hello"),
    version: count,
    newest: count.optional(),
    name: z.string().max(200).default(""),
  }),
  z.object({ type: z.literal("clock"), id: count, age_ms: z.number(), drain: z.boolean().optional() }),
  z.object({
    type: z.literal("seek"),
    from: z.union([
      z.object({ pulse_id: count }),
      z.object({ time: z.number() }),
      z.object({ seq: count, boot: count }),
    ]),
    share: z.object({ origin: count, block: count.min(1), index: count, count: count.min(1) }).optional(),
    sieve: z.object({ origin: count.nullable(), step: count.min(1) }).optional(),
    chooses: z.boolean().optional(),
    digests: z.enum(["others", "all"]).optional(),
    credit,
  }),
  z.object({ type: z.literal("choice"), wanted: z.string() }),
  z.object({ type: z.literal("origin"), pulse_id: count }),
  z.object({ type: z.literal("abridge") }),
  z.object({ type: z.literal("credit"), bytes: credit, received: count.default(0) }),
  task.extend({ type: z.literal("task") }),
  z.object({ type: z.literal("ping") }),
  z.object({ type: z.literal("describe"), channels_hash: z.string().optional() }),
  z.object({ type: z.literal("bye") }),
]);

const answer = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("welcome"),
    version: count,
    output_port: count,
    mode: z.string().optional(),
    source_names: z.array(z.string()).optional(),
  }),
  z.object({ type: z.literal("refused"), code: z.enum(["version", "full", "unknown", "bad"]), output_port: count }),
  z.object({ type: z.literal("clock"), id: count, time: z.number() }),
  found.extend({ type: z.literal("sought"), end: position }),
  breakSchema.extend({ type: z.literal("break") }),
  z.object({ type: z.literal("caught_up"), time: z.number(), end: position, drained: z.number().optional() }),
  z.object({ type: z.literal("host_clock"), settings: z.array(settingSchema).min(1) }),
  z.object({ type: z.literal("names"), names: z.array(z.string()).max(NAMES_AT_ONCE) }),
  z.object({ type: z.literal("unreadable") }),
  z.object({ type: z.literal("pong") }),
]);

export type ReplayRequest = z.output<typeof request>;
export type Seek = Extract<ReplayRequest, { type: "seek" }>;
export type ReplayAnswer = z.output<typeof answer>;

function parseControl<T>(schema: z.ZodType<T>, frames: readonly Buffer[], maxBytes: number): T | null {
  return frames.length === 1 && frames[0].length <= maxBytes ? checkedJson(schema, () => frames[0]) : null;
}

/** Null for anything that is not a request. */
export const parseRequest = (frames: readonly Buffer[]): ReplayRequest | null =>
  parseControl(request, frames, MAX_REQUEST_BYTES);
export const parseAnswer = (frames: readonly Buffer[]): ReplayAnswer | null =>
  parseControl(answer, frames, MAX_MESSAGE_BYTES);

const ENVELOPE_BYTES = 40;
/** A `bare` message comes without its channels. It is also `sifted` if the writer's sieve leaves it out. */
export const FLAGS = { sameSecondFrame: 1, stray: 2, bare: 4, sifted: 8 };

/** `checksum` is that of the whole message. */
export type Data = Position & { arrival: number; packed: Packed; flags: number; checksum?: number };

/** The credit that a data message uses up. The fixed share bounds how many tiny ones can be under way. */
export const costOf = (frames: readonly Buffer[]): number => frames.reduce((sum, frame) => sum + frame.length, 4096);

/** `known` is the second frame of the message before it on this connection. It is not sent again. */
export function encodeData(message: Data, known: Buffer | null): Buffer[] {
  const same = message.packed[1] === known;
  const fields = Float64Array.of(
    message.seq,
    message.boot,
    message.malformed,
    message.arrival,
    message.flags + (same ? FLAGS.sameSecondFrame : 0),
    ...(message.checksum === undefined ? [] : [message.checksum]),
  );
  return [Buffer.from(fields.buffer), ...(same ? message.packed.toSpliced(1, 1) : message.packed)];
}

export function decodeData([envelope, ...pieces]: Buffer[], known: Buffer | null): Data {
  const checksum = envelope.length === ENVELOPE_BYTES + 8 ? envelope.readDoubleLE(ENVELOPE_BYTES) : undefined;
  if (envelope.length !== ENVELOPE_BYTES && checksum === undefined)
    throw new FormatError("the envelope has the wrong length");
  const [seq, boot, malformed, arrival, flags] = [0, 8, 16, 24, 32].map((at) => envelope.readDoubleLE(at));
  if (![seq, boot, malformed].every(Number.isSafeInteger)) throw new FormatError("the envelope is damaged");
  const packed = flags & FLAGS.sameSecondFrame && known ? pieces.toSpliced(1, 0, known) : pieces;
  checkPacked(packed);
  return { seq, boot, malformed, arrival, packed, flags, checksum };
}

/** What a reader has missed if it expected one position and finds another. A boot of 0, or none, is not known. */
export function lossBetween(
  from: Pick<Position, "seq"> & Partial<Position>,
  { seq, boot, malformed }: Position,
): Record<"lost" | "malformed" | "restarts", number> {
  const restarted = Boolean(from.boot) && from.boot !== boot;
  return {
    lost: Math.max(0, seq - (restarted ? boot : Math.max(from.seq, boot))),
    malformed: Math.max(0, malformed - (restarted ? 0 : (from.malformed ?? malformed))),
    restarts: Number(restarted),
  };
}
