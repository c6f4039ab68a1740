// What the buffer needs of a history. Files on a disk provide it.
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
  /** The next stored messages from `seq` on, to about `bytes`. Empty only if there are none. They come held. */
  read(seq: number, bytes: number): Promise<Entry[]>;
  /** What is indexed of the next stored messages from `seq` on. Empty only if there are none. */
  marks(seq: number): Promise<Mark[]>;
  /** A text that is kept beside the messages. Null if there is none. */
  readNotes(): Promise<string | null>;
  /** Replaces that text. It never waits and never throws. */
  writeNotes(text: string): void;
  /** Stores what is still under way. */
  close(): Promise<void>;
}
