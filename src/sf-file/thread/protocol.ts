// What the main thread and the file worker say to each other.
import type { Channel } from "../../bsread/channel.js";
import type { Findings } from "../../timeline/review.js";
import type { Nexus } from "../nexus/template.js";
import type { Asked, Layout, Outcome, StreamReport } from "../report.js";
import type { Rows } from "../rows.js";

export const FILE_COMPRESSIONS = ["none", "keep", "bitshuffle_lz4"] as const;

export interface FileOptions {
  compression: (typeof FILE_COMPRESSIONS)[number];
  layout: Layout;
  flushIntervalMs: number;
  /** Null, unless rows go to numbered parts, with the file itself as their master. */
  rowsPerPart: number | null;
  nexus: Nexus | null;
}

export interface Head {
  asked: Asked;
  /** By their paths, such as `general/user`. */
  parameters: Record<string, string>;
  /** The parameters that the NeXus template names, as text. */
  fields: Record<string, unknown>;
  /** The reasons against the file's being complete that are no one stream's. */
  objections: string[];
}

/** A header's channels, with null for those that are not to be written. */
export type Selection = readonly (Channel | null)[];

/** All that a file is told of a stream that has ended in it. */
export interface Account extends Findings {
  report: StreamReport;
  /** The rows that it was given, and that a late stop has taken back. */
  takenBack: Rows[];
}

/** The provisional reports of the streams: on all their rows, and on those of the part that each is writing to. */
export interface Progress {
  head: Head;
  whole: StreamReport[];
  inPart: { part: number; report: StreamReport }[];
}

/** Rows are handed over, and handed back, whenever this much has gathered. Waking a thread costs more than a small row. */
export const HANDOVER_BYTES = 8 * 2 ** 20;

export interface RowRequest {
  type: "row";
  file: number;
  stream: number;
  part: number;
  selection: number;
  pulseId: number;
  nanoseconds: bigint;
  /** When the row was queued, on the clock of `sharedNow`. */
  queuedAt: number;
  stray: boolean;
  /** The packed message, where it was received. Its data header is left out. */
  pieces: Uint8Array[];
  length: number;
}

export type FileRequest =
  | { type: "open"; path: string; options: FileOptions; head: Head; streams: StreamReport[] }
  | ({ type: "progress" } & Progress)
  /** A stream has moved on from a part. */
  | { type: "finish"; head: Head; part: number; stream: number; account: Account }
  | { type: "close"; head: Head; whole: Account[]; parts: Map<number, Account[]> };

export type Request =
  | RowRequest
  | (FileRequest & { file: number })
  /** Channels are numbered in the order in which they are first sent, and are sent by their numbers from then on. */
  | { type: "selection"; id: number; channels: (Channel | number | null)[] }
  | { type: "forget_selections" };

export interface Closed {
  outcome: Outcome;
  /** What others did to the files while they were written. */
  trouble: string | null;
  /** For each stream. */
  undecodable: number[];
  seconds: number;
  syncSeconds: number;
}

export type FileReply =
  { type: "opened" } | { type: "flushed"; rows: number; undecodable: number[] } | ({ type: "closed" } & Closed);

export type Reply =
  | (FileReply & { file: number })
  | { type: "ready" }
  | { type: "taken"; rows: number }
  | { type: "warning"; topic: string; text: string }
  | { type: "failed"; cause: string };

export interface WorkerSetup {
  /** Holds the number of the file whose close was last asked for, which a flush of it need not be finished for. */
  closing: Int32Array;
  loadFilter: boolean;
}

/** Milliseconds on a steady clock that all threads share. */
export const sharedNow = (): number => Number(process.hrtime.bigint()) / 1e6;
