// A feed: one stream as an acquisition sees it, whether it comes by replay, by PULL, from a cluster's log or from several of these.

import type { Objection } from "../account/account.js";
import type { MishapCounts } from "../account/mishap.js";
import { FormatError } from "../bsread/channel.js";
import { release } from "../bsread/memory.js";
import type { Message, MessageParser } from "../bsread/message.js";
import type { Packed } from "../bsread/packed.js";
import type { Picks } from "../bsread/slice.js";
import type { Moment, Point } from "../request/range.js";
import type { Sighting } from "../timeline/line.js";
import type { Sieve } from "../timeline/pattern.js";
import type { Break, LeadIn, Position, Task } from "../transport/replay-protocol.js";

/** A message, and the times between which it was sent. */
export interface Arrival extends Sighting {
  earliest: number;
  latest: number;
}

export type MarkLabel = "start" | "stop" | "halt";

/** Where a message lies in a buffer or a log. `seq` rises from one message to the next. */
export type Place = Pick<Position, "seq"> & Partial<Position>;

/** Whoever takes it releases the message. */
export interface MessageEvent extends Arrival {
  type: "message";
  message: Message;
  /** Whether the buffer knows it to be one. */
  stray?: boolean;
  /** A `CopyFeed` gives it. */
  place?: Place;
  /** The checksum of the whole message, if a `CopyFeed` has left its channels out. */
  digest?: number;
  /** The same, if it has left any of them out. */
  checksum?: number;
  /** Whether the buffer has found that the sieve leaves it out, so that its channels are of no use. */
  sifted?: boolean;
}

/**
 * What a moment was in the feed's time. It comes before any message later than that. If a step of a clock has left a
 * start with several readings, `time` is the earliest, and the latest lies `doubtMs` after it.
 */
export type MarkEvent = { type: "mark"; label: MarkLabel; time: number; byArrival?: boolean; doubtMs?: number };

/** Times are the feed's own: the buffer's clock by replay; by PULL, the main headers' and this host's; in a union, this host's. */
export type FeedEvent =
  | MessageEvent
  | MarkEvent
  /** A twin's other version of a message that was given, with the two buffers' names. Whoever takes it releases it. */
  | { type: "variant"; message: Message; names: string[] }
  | ({ type: "objection" } & Objection)
  /** No message is still to come that arrived up to `arrived`, or that was sent up to `sent`. */
  | { type: "quiet"; arrived: number; sent: number }
  /** The buffer does not reach back to the start's time. */
  | { type: "truncated" }
  | ({ type: "lead_in" } & LeadIn)
  | ({ type: "break" } & Break)
  | ({ type: "loss"; cause: string } & MishapCounts);

export const TRANSPORTS = ["replay", "pull", "log"] as const;

/** What a reader has use for. Any feed may give more, so the reader still has to choose. */
export interface Wanted {
  /** The messages that it leaves out still come, but perhaps without channels. An origin of NaN may be set later. */
  sieve: Sieve;
  /** Without it, all channels are wanted. */
  picks?: Picks;
}

export interface Feed {
  readonly transport: (typeof TRANSPORTS)[number];
  /** Whether nothing listens at the other end. */
  readonly refused: boolean;
  open(start: Point, wanted?: Wanted): void;
  /** Tells a buffer what the reading is for. */
  describe?(task: Task): void;
  /** Asks for a mark. */
  mark(label: MarkLabel, at: Moment): void;
  /** Asks for a `quiet` event. With `drain`, it is the time of sending that matters. */
  poll(drain: boolean): void;
  /** Null once closed. */
  next(): Promise<FeedEvent | null>;
  close(): void;
}

/** One of several copies of a stream. It gives whole messages until it is told otherwise. */
export interface CopyFeed extends Feed {
  /** By how many milliseconds its times are ahead of this host's clock. */
  readonly ahead: number;
  /** Whether its source may deal messages out, as PUSH does, so that each twin has only a share. */
  readonly dealt: boolean;
  /** Those of its buffer's source, once they are known. */
  readonly sourceNames?: readonly string[];
  /** Whether its buffer is known not to be running, and so takes no share. */
  readonly gone?: boolean;
  /** From now on, messages may come as digests. It may be called before `open`. */
  abridge(): void;
  /** Drops the events that have not been taken, except marks, and goes on with whole messages from this one on. */
  rewind(place: Place): void;
}

/** The message, or the event for a malformed one. Null for a sender's command. Only a message is still held. */
export function parseOrDrop(parser: Pick<MessageParser, "parse">, packed: Packed): Message | FeedEvent | null {
  let result: Message | FeedEvent | null;
  try {
    result = parser.parse(packed);
    if (result) return result;
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    result = malformed(error.message);
  }
  release(packed);
  return result;
}

export const malformed = (cause: string): FeedEvent => ({
  type: "loss",
  malformed: 1,
  cause: `dropped a malformed message: ${cause}`,
});

/** The events for what a buffer says was lost before a message. */
export function lossEvents({
  lost,
  malformed,
  restarts,
}: Record<"lost" | "malformed" | "restarts", number>): FeedEvent[] {
  const events: (FeedEvent | false)[] = [
    restarts > 0 && { type: "loss", restarts, cause: "the buffer was restarted" },
    lost > 0 && { type: "loss", lost, cause: `lost ${lost} messages that the buffer no longer held` },
    malformed > 0 && { type: "loss", malformed, cause: `the buffer dropped ${malformed} malformed messages` },
  ];
  return events.filter((event) => event !== false);
}

export function discard(events: readonly FeedEvent[]): void {
  for (const event of events) if ("message" in event) release(event.message.packed);
}
