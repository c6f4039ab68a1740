// What the buffer's two outputs read from: a log of messages, of which each reader has its own cursor.
import type { Packed } from "../bsread/packed.js";
import type { Signal } from "../system/signal.js";

/** A place in the log. Two of them tell a reader what it missed in between. */
export interface Position {
  /** Counts up by one with each message, from `boot`. */
  seq: number;
  /** The time, in microseconds, at which the buffer that received the message was started. */
  boot: number;
  /** The malformed messages that this boot had dropped before. */
  malformed: number;
}

export interface LoggedMessage extends Position {
  /** In milliseconds since the epoch. It never steps back. */
  arrival: number;
  pulseId: number;
  packed: Packed;
  /**
   * How many readers may still be using `packed`. The log adds one each time it hands the message out, and reuses
   * its memory only at zero. A reader that cannot tell when it is done never gives its loan back.
   */
  loans: number;
}

const awaitingLoans = new WeakMap<LoggedMessage, () => void>();

export function giveBack(message: LoggedMessage): void {
  if (--message.loans === 0) awaitingLoans.get(message)?.();
}

/** For a message that will not be handed out again. */
export function afterLoans(message: LoggedMessage, action: () => void): void {
  if (message.loans === 0) action();
  else awaitingLoans.set(message, action);
}

export type Target = { pulse_id: number } | { time: number };

export interface MessageLog {
  /** The position that the next message will have. */
  readonly end: Position;
  /** The oldest seq in memory. */
  readonly oldest: number;
  readonly appended: Signal;
  now(): number;
  /**
   * Where to read from to get the target and, where they are held, the two messages before it, from which a
   * reader learns the stream's step. `truncated` says that messages since a target time may be gone.
   */
  seek(target: Target): Promise<{ seq: number; truncated: boolean }>;
  /** The next messages that are held from `seq` on, to about `bytes`. Empty only at the end of the log. */
  read(seq: number, bytes: number): Promise<LoggedMessage[]>;
  /** The oldest message in memory from `seq` on. */
  peek(seq: number): LoggedMessage | undefined;
}

export interface ReaderState {
  name: string;
  /** The next seq it will be sent. Null until it has asked for a range. */
  cursor: number | null;
  pulseId: number | null;
}
