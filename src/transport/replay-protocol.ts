// The messages of the replay protocol. docs/replay.md describes it.
import * as z from "zod";
import { FormatError } from "../bsread/channel.js";
import { checkPacked, type Packed } from "../bsread/packed.js";
import type { LoggedMessage, Position } from "../buffer/message-log.js";

export const REPLAY_VERSION = 1;
export const MAX_CLIENTS = 256;
export const MAX_CONTROL_BYTES = 4096;
export const MAX_CREDIT = 8 * 2 ** 20;
export const PING_MS = 1000;
/** Either end gives the other up after this long a silence. */
export const SILENCE_MS = 5000;

/** Null where that would be no port. */
export const defaultReplayPort = (outputPort: number): number | null =>
  outputPort + 1000 <= 65535 ? outputPort + 1000 : null;

const count = z.int().min(0);
const credit = count.max(MAX_CREDIT);
const position = z.object({ seq: count, boot: count, malformed: count });

const request = z.discriminatedUnion("type", [
  z.object({ type: z.literal("hello"), version: count, name: z.string().max(200).default("") }),
  z.object({ type: z.literal("clock"), id: count, age_ms: z.number() }),
  z.object({
    type: z.literal("seek"),
    from: z.union([
      z.object({ pulse_id: count }),
      z.object({ time: z.number() }),
      z.object({ seq: count, boot: count }),
    ]),
    credit,
  }),
  z.object({ type: z.literal("credit"), bytes: credit, received: count.default(0) }),
  z.object({ type: z.literal("ping") }),
  z.object({ type: z.literal("bye") }),
]);

const answer = z.discriminatedUnion("type", [
  z.object({ type: z.literal("welcome"), version: count, output_port: count }),
  z.object({ type: z.literal("refused"), code: z.enum(["version", "full", "unknown", "bad"]), output_port: count }),
  z.object({ type: z.literal("clock"), id: count, time: z.number() }),
  z.object({ type: z.literal("sought"), seq: count, truncated: z.boolean(), end: position }),
  z.object({ type: z.literal("caught_up"), time: z.number(), end: position }),
  z.object({ type: z.literal("pong") }),
]);

export type ReplayRequest = z.output<typeof request>;
export type ReplayAnswer = z.output<typeof answer>;

function parseControl<T>(schema: z.ZodType<T>, frames: readonly Buffer[]): T | null {
  try {
    return frames.length === 1 && frames[0].length <= MAX_CONTROL_BYTES
      ? schema.parse(JSON.parse(frames[0].toString()))
      : null;
  } catch {
    return null;
  }
}

/** Null for anything that is not a request. */
export const parseRequest = (frames: readonly Buffer[]): ReplayRequest | null => parseControl(request, frames);
export const parseAnswer = (frames: readonly Buffer[]): ReplayAnswer | null => parseControl(answer, frames);

const ENVELOPE_BYTES = 40;
const SAME_SECOND_FRAME = 1;

/** The credit that a data message uses up. The fixed share bounds how many tiny ones can be under way. */
export const costOf = (frames: readonly Buffer[]): number => frames.reduce((sum, frame) => sum + frame.length, 4096);

/** `known` is the second frame of the message before it on this connection. It is not sent again. */
export function encodeData(message: LoggedMessage, known: Buffer | null): Buffer[] {
  const same = message.packed[1] === known;
  const fields = Float64Array.of(
    message.seq,
    message.boot,
    message.malformed,
    message.arrival,
    same ? SAME_SECOND_FRAME : 0,
  );
  return [Buffer.from(fields.buffer), ...(same ? message.packed.toSpliced(1, 1) : message.packed)];
}

export function decodeData(
  [envelope, ...pieces]: Buffer[],
  known: Buffer | null,
): Position & { arrival: number; packed: Packed } {
  if (envelope.length !== ENVELOPE_BYTES) throw new FormatError("the envelope has the wrong length");
  const [seq, boot, malformed, arrival, flags] = [0, 8, 16, 24, 32].map((at) => envelope.readDoubleLE(at));
  if (![seq, boot, malformed].every(Number.isSafeInteger)) throw new FormatError("the envelope is damaged");
  const packed = flags === SAME_SECOND_FRAME && known ? pieces.toSpliced(1, 0, known) : pieces;
  checkPacked(packed);
  return { seq, boot, malformed, arrival, packed };
}
