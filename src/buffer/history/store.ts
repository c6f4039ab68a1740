// What the buffer needs of a history. Files on a disk provide it today; a replicated log could as well.
import type { Entry, Goal, Mark } from "../entry.js";

export interface HistoryStatus {
  /** Why messages are not all reaching the store. Null while they are. */
  degraded: string | null;
  bytes: number;
  /** Messages that never reached the store. */
  dropped: number;
  damaged: number;
}

export interface HistoryStore {
  /** Only its seq is sure to be known. */
  readonly oldest: (Pick<Entry, "seq"> & Partial<Entry>) | null;
  readonly newest: Mark | null;
  readonly status: HistoryStatus;
  /** Never waits and never throws. An entry that cannot be kept is dropped, and the status says so. */
  append(entry: Entry): void;
  /** The first stored message that reaches the goal. */
  seek(goal: Goal): Promise<Mark | null>;
  /** The next stored messages from `seq` on, to about `bytes`. Empty only if there are none. They come as loans. */
  read(seq: number, bytes: number): Promise<Entry[]>;
  /** Stores what is still under way. */
  close(): Promise<void>;
}
