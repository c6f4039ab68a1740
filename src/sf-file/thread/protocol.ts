// What the main thread and the file worker say to each other.

import type { Account, Objection } from "../../account/account.js";
import type { Channel } from "../../bsread/channel.js";
import type { Layout } from "../layouts.js";
import type { Nexus } from "../nexus/template.js";
import type { Asked, Counts, Outcome, RowCounts, StreamReport } from "../report.js";
import type { Rows } from "../rows.js";
import type { PostedRows } from "./row-list.js";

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
  /** The same in a master and its parts, and in no other file. */
  acquisitionId?: string;
  /** By their paths, such as `general/user`. */
  parameters: Record<string, string>;
  /** The parameters that the NeXus template names, as text. */
  fields: Record<string, string>;
  /** What speaks against the file, and is no one stream's. */
  objections: Objection[];
}

/** All that a file is told of a stream that has ended in it. */
export interface StreamEnd {
  origin: Pick<StreamReport, "address" | "transport">;
  /** Any other counts that are given stand in place of the accounts'. */
  counts: RowCounts & Partial<Counts>;
  /** One for each epoch. */
  accounts: Account[];
  /** The rows that it was given, and that a late stop has taken back. */
  takenBack: Rows[];
}

/** The provisional reports of the streams. */
export interface Progress {
  head: Head;
  streams: StreamReport[];
}

/** Rows are handed over, and handed back, whenever this much has gathered. Waking a thread costs more than a small row. */
export const HANDOVER_BYTES = 8 * 2 ** 20;

/** Each row counts as this much more, which bounds their number too. */
export const ROW_BYTES = 4096;

/** Why a message is kept beside the rows: its id is a stray, or it is a twin's other version of a row. */
export type Aside = "stray" | "variant";

/** Rows that go to the same table with the same channels. */
export interface RowsRequest extends PostedRows {
  type: "rows";
  file: number;
  stream: number;
  part: number;
  aside: Aside | null;
  selection: number;
  /** When the first was queued, on the clock of `sharedNow`. */
  queuedAt: number;
}

export type FileRequest =
  | { type: "open"; path: string; options: FileOptions; head: Head; streams: StreamReport[] }
  | ({ type: "progress" } & Progress)
  /** A stream has moved on from a part. */
  | { type: "finish"; head: Head; part: number; stream: number; end: StreamEnd }
  | { type: "close"; head: Head; whole: StreamEnd[]; parts: Map<number, StreamEnd[]> };

export type Request =
  | RowsRequest
  | (FileRequest & { file: number })
  /** Channels are numbered in the order in which they are first sent, and are sent by their numbers from then on. */
  | { type: "selection"; id: number; channels: (Channel | number | null)[] }
  | { type: "forget_selections" };

export interface Closed {
  outcome: Outcome;
  streams: StreamReport[];
  /** What others did to the files while they were written. */
  trouble: string | null;
  /** For each stream. */
  undecodable: number[];
  /** How long the close took, and the disk's sync within it. Null without a file. */
  seconds: { close: number; sync: number } | null;
}

export type FileReply =
  | { type: "opened" }
  | { type: "flushed"; rows: number; streamRows: number[]; undecodable: number[] }
  | ({ type: "closed" } & Closed);

export type Reply =
  | (FileReply & { file: number })
  | { type: "ready" }
  | { type: "taken"; lists: number }
  | { type: "warning"; topic: string; text: string }
  | { type: "failed"; cause: string };

export interface WorkerSetup {
  /** Holds the number of the file whose close was last asked for, which a flush of it need not be finished for. */
  closing: Int32Array;
  loadFilter: boolean;
}

/** Milliseconds on a steady clock that all threads share. */
export const sharedNow = (): number => Number(process.hrtime.bigint()) / 1e6;
