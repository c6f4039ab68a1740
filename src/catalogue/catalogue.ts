// The catalogue: which stream has which channels, where its buffers are, and in what state.
// A cluster keeps one in NATS. A site without a server has a file of streams, whose buffers are asked.
import type { Cluster } from "../cluster/connect.js";
import type { Point } from "../request/range.js";
import type { BufferEntry, StreamEntry } from "./entries.js";

/** It never leaves anything out in silence. */
export interface StreamList {
  /** By name. */
  streams: StreamEntry[];
  /** The names of the streams that may have other channels than those listed. */
  unknown: string[];
  /** Sentences on why. */
  warnings: string[];
}

export type BufferPlace = Pick<BufferEntry, "address" | "output_port" | "mode"> & { replay_port: number };

export interface LogPlace {
  connect(): Promise<Cluster>;
  /** Null for the log that buffers of 0.2.0 share. */
  id: string | null;
  author: string;
}

/** Where a stream's messages can be read. */
export interface Copies {
  /** The most promising first. */
  buffers: BufferPlace[];
  logs: LogPlace[];
  /** The addresses of the buffers that are known to be on different sources. */
  rivals: string[];
  /** Why no file of these can be complete. */
  objection?: string;
  /** Why these may not be all. */
  trouble?: string;
  /** Whether there are none, and asking again will not help. */
  hopeless?: boolean;
}

export type Reach = Pick<BufferEntry, "oldest_pulse_id" | "oldest_time">;

export interface Catalogue {
  readonly url: string;
  /** Whether a stream may also have logs. */
  readonly hasLogs: boolean;
  /** Gets ready for questions. It throws a `UserError` only for what waiting cannot mend. */
  prepare(): Promise<void>;
  /** The names of all streams. */
  names(): Promise<string[]>;
  /** All streams as they are now. Unless it is to be `thorough`, a silent twin of one that answers is not waited for. */
  list(thorough?: boolean): Promise<StreamList>;
  /**
   * The copies that may have a range from `start` on. It never rejects: in trouble, it gives those that it last knew.
   * `again` says that the caller has copies already, and looks only for buffers that have joined.
   */
  copiesOf(name: string, start: Point, again: boolean): Promise<Copies>;
  /** The oldest pulse of each of a stream's logs. */
  reachOfLogs(name: string): Promise<Reach[]>;
}
