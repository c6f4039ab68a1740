// The account: the evidence of what one stream sent in one epoch, and of what a file holds of it.
// It has no conclusions. `judge` draws those, and `restrict` and `join` make accounts of accounts.
import type { Cadence } from "../timeline/cadence.js";
import type { IdSet } from "./id-set.js";
import type { Mishap } from "./mishap.js";

/** An end of the range. */
export interface End {
  id: number;
  /** Whether the range went on beyond this id, or may have, to an id that is not known. */
  open?: boolean;
  /** Whether it was given as a time. */
  byTime?: boolean;
  /** Whether it is only where one part of the acquisition meets the next. */
  part?: boolean;
  /** What kept the acquisition from reaching it. */
  cause?: string;
}

/**
 * When accounts are joined, their cadences are found afresh from all their ids. A `firm` one is kept instead, as it was
 * found from ids that the account no longer has: those of the whole acquisition, of which this is a part.
 */
export type KnownCadence = Cadence & { firm?: boolean };

/** Channels with the same history share one. */
export interface ChannelAccount {
  names: string[];
  /** The rows for which they do not answer, as the data header did not list them. None if they were asked for by name. */
  unlisted: IdSet;
  /** The rows that came from a file which left these channels out. */
  unseen: IdSet;
  /** The ids at which they have a value. */
  held: IdSet;
  cadences: KnownCadence[];
  /** As it was stored: whether the file had values of theirs. */
  valued?: boolean;
}

export const OBJECTIONS = [
  "epochs",
  "untimed",
  "undecodable",
  "absent",
  "changed",
  "lost_part",
  "no_report",
  "damaged",
  "conflict",
  "twins",
  "sources",
  "belated",
  "ranks",
  "said",
] as const;

/** What speaks against a file, and is no hole. */
export interface Objection {
  kind: (typeof OBJECTIONS)[number];
  /** What it concerns: channels, patterns, parts or buffers. */
  names?: string[];
  /** A pulse id or a count, as the kind has it. */
  number?: number;
  /** The input of a merge against which it was raised. */
  file?: string;
  /** Whether the channels were asked for in another way than by `--channels`. */
  unflagged?: boolean;
}

export interface Account {
  start: End;
  stop: End;
  /** The ids that `--pulse_id_step` or `--rate_multiplicator` takes, in the range and beyond, and their distance. */
  sieve: IdSet;
  step: number;
  /** The range, less what the sieve and the rank leave out. */
  asked: IdSet;
  /** The ids that the source was seen to send, with those next to the range. */
  sent: IdSet;
  /** Where no message can have passed unseen. */
  known: IdSet;
  cadences: KnownCadence[];
  /** The rows. */
  held: IdSet;
  /** Where no channel of the data header was left out of the rows. */
  unfiltered: IdSet;
  mishaps: Mishap[];
  channels: ChannelAccount[];
  objections: Objection[];
  /** Whether the stream has none of the channels that were asked for, so that its holes cost nothing. */
  unwanted?: boolean;
  /** Whether the file does not say when its channels were listed, so that they answer for all rows. */
  presumed?: boolean;
  /** The ids that the buffer held, if it no longer held the start. */
  buffered?: { first: number; last: number };
}
