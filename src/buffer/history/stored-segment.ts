// What the history asks of a segment, whether it is rows or has been sealed into columns.
import { join } from "node:path";
import type { Slice } from "../../bsread/slice.js";
import type { Entry, Goal, Mark } from "../entry.js";
import type { SliceRequest } from "./store.js";

/** The ending of a sealed file that is still being written. */
export const UNFINISHED = "col.new";

export const pathOf = (folder: string, seq: number, ending: string): string =>
  join(folder, `${String(seq).padStart(16, "0")}.${ending}`);

export interface SegmentFiles {
  /** Of its first record. */
  seq: number;
  size: number;
  indexBytes: number;
  /** On the steady clock, so that a step of the host's clock ages nothing. */
  writtenAt: number;
}

/** No read throws. What cannot be read is reported and left out. */
export interface StoredSegment extends Readonly<SegmentFiles> {
  /** Null until `firstMark` has found it. */
  readonly first: Mark | null;
  /** The sealed segment that has taken its place. From then on, its own answers may lack messages. */
  readonly successor: StoredSegment | null;
  firstMark(): Promise<Mark | null>;
  lastMark(): Promise<Mark | null>;
  seek(goal: Goal): Promise<Mark | null>;
  /** Of the next messages from `seq` on. Empty only if there are none. */
  marks(seq: number): Promise<Mark[]>;
  /** The next messages from `seq` on, to about `bytes`, held for the caller. Empty only if there are none. */
  read(seq: number, bytes: number): Promise<Entry[]>;
  /** Null unless it can give the next messages from `seq` on more cheaply than by reading them whole. */
  slice(seq: number, request: SliceRequest): Promise<Slice | null>;
  remove(): Promise<void>;
}
