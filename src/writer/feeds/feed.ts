// A feed: one stream as an acquisition sees it, whether it comes by replay or by PULL.
import { FormatError } from "../../bsread/channel.js";
import type { Message, MessageParser } from "../../bsread/message.js";
import type { Packed } from "../../bsread/packed.js";

/** An instant on this host, in milliseconds on its steady clock and on its wall clock. */
export interface Moment {
  steady: number;
  wall: number;
}

export const moment = (offsetMs = 0): Moment => ({ steady: performance.now() + offsetMs, wall: Date.now() + offsetMs });

/** An end of a range, as the user gave it. */
export type Point = { pulseId: number } | { moment: Moment };

export interface Loss {
  /** Messages that the buffer had, and that were gone before they could be read. */
  lost: number;
  malformed: number;
  /** Breaks, such as a restart of the buffer, in which an unknown number of messages went missing. */
  interruptions: number;
}

export type MarkLabel = "start" | "stop" | "halt";

/** Times are the feed's own: arrival at the buffer by replay, the main header's by PULL. */
export type FeedEvent =
  | { type: "message"; message: Message; time: number }
  /** What a moment was in the feed's time. It comes before any message later than that. */
  | { type: "mark"; label: MarkLabel; time: number }
  /** No message up to this time is still to come. */
  | { type: "quiet"; time: number }
  /** The buffer does not reach back to the start's time. */
  | { type: "truncated" }
  | ({ type: "loss"; cause: string } & Partial<Loss>);

export interface Feed {
  readonly transport: "replay" | "pull";
  /** Resolves once the start is fixed, so that any message sent afterwards falls after it. */
  open(start: Point): Promise<void>;
  /** Asks for a mark, and resolves once its time is fixed. */
  mark(label: MarkLabel, at: Moment): Promise<void>;
  /** Null once closed. */
  next(): Promise<FeedEvent | null>;
  close(): void;
}

/** The event for a message, which may be malformed. Null for a sender's command. */
export function messageEvent(
  parser: MessageParser,
  packed: () => Packed,
  time: (message: Message) => number,
): FeedEvent | null {
  try {
    const message = parser.parse(packed());
    return message && { type: "message", message, time: time(message) };
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    return { type: "loss", malformed: 1, cause: `dropped a malformed message: ${error.message}` };
  }
}
