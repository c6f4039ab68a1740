// What the buffer needs of a history. Files on a disk provide it.
import type { Picks, Slice, SliceLimits } from "../../bsread/slice.js";
import type { Slicer } from "../../bsread/slicer.js";
import type { Entry, Goal, Mark } from "../entry.js";
import type { Gaps } from "./gaps.js";

export interface HistoryStatus {
  /** Why messages are not all reaching the store, or cannot be read from it. Null while all is well. */
  degraded: string | null;
  bytes: number;
  /** Messages that never reached the store. */
  dropped: number;
  damaged: number;
}

/** `unchecked` notes were written by a release that kept no checksum. */
export interface NotesFound {
  state: "sound" | "unchecked" | "damaged" | "missing";
  content?: unknown;
}

/** A piece of JSON that is kept beside the messages. */
export interface Notes {
  /** What was there at start-up. */
  read(): Promise<NotesFound>;
  /** Replaces it. It never waits and never throws. */
  write(content: object): void;
}

export interface SliceRequest {
  picks: Picks;
  limits: SliceLimits;
  slicer: Slicer;
}

/** No read throws. What cannot be read is left out, and the status counts it as damaged. */
export interface HistoryStore {
  /** Only its seq is sure to be known. */
  readonly oldest: (Pick<Entry, "seq"> & Partial<Entry>) | null;
  readonly newest: Mark | null;
  readonly status: HistoryStatus;
  /** Counts up whenever a read leaves something out because the disk has failed, or because it is damaged. */
  readonly failedReads: number;
  readonly gaps: Gaps;
  readonly notes: Record<"chronicle" | "clock" | "channels", Notes>;
  /** Never waits and never throws. An entry that cannot be kept is dropped, and the status says so. */
  append(entry: Entry): void;
  /** The first stored message that reaches the goal. */
  seek(goal: Goal): Promise<Mark | null>;
  /** The next stored messages from `seq` on, to about `bytes`. Empty only if there are none. They come held. */
  read(seq: number, bytes: number): Promise<Entry[]>;
  /** The picked channels of the next stored messages, if that is cheaper than reading them whole. Else null. */
  slice(seq: number, request: SliceRequest): Promise<Slice | null>;
  /** What is indexed of the next stored messages from `seq` on. Empty only if there are none. */
  marks(seq: number): Promise<Mark[]>;
  /** Makes the status and the log tell of this trouble. */
  degrade(cause: string): void;
  /** Stores what is still under way. */
  close(): Promise<void>;
}
