// Writes a log: one batch after another, and now and then a note of its legs.
import { randomBytes } from "node:crypto";
import type { Legs } from "../../timeline/legs.js";
import type { ClusterLog, Extent } from "../log.js";
import { extend, LogIndex } from "./log-index.js";
import { encodeNote } from "./note.js";
import { type Contents, encodeBatch, type Fragment, type Label } from "./record.js";

/** A reader goes through the labels since the last note, so there is one after this much at the latest. */
const NOTE_AFTER = { messages: 256, bytes: 64 * 2 ** 20 };

/** A batch or a note on its way into the log. `stored` has the numbers of the records that are known to be there. */
export interface Delivery {
  fragments: (Omit<Fragment, "label"> & { label: string | null })[];
  stored: number[];
  contents?: Contents;
}

/** The log is no longer the one that was opened: it was deleted, or has lost its last records. */
export class LogReplaced extends Error {}

export class LogAuthor {
  /** How often records that are not its own have turned up between its own. */
  interruptions = 0;
  private readonly session = randomBytes(6).toString("hex");
  private deliveries = 0;
  private unnoted = { messages: 0, bytes: 0, changes: -1 };

  /** `newest` is the label of the last complete batch that it found. */
  private constructor(
    private last: number,
    readonly legs: Legs,
    readonly newest: Label | null,
  ) {}

  static async open(log: ClusterLog, extent: Extent): Promise<LogAuthor> {
    const index = new LogIndex(log, extent);
    await index.load().finally(() => index.close());
    return new LogAuthor(extent.last, index.legs, index.newest);
  }

  batch(log: ClusterLog, contents: Contents, body: Buffer): Delivery {
    return { fragments: encodeBatch(this.nextId(), contents, body, log.recordBytes), stored: [], contents };
  }

  /** Null unless one is due. A note of many legs is large, and so waits for as many messages. */
  note(log: ClusterLog): Delivery | null {
    const { messages, bytes, changes } = this.unnoted;
    const { saved } = this.legs;
    const due = changes !== this.legs.changes || messages >= NOTE_AFTER.messages || bytes >= NOTE_AFTER.bytes;
    if (!due || messages < Math.max(1, saved.legs.length - 16)) return null;
    this.unnoted = { messages: 0, bytes: 0, changes: this.legs.changes };
    const note = encodeNote(saved);
    return note.length > log.recordBytes
      ? null
      : { fragments: [{ id: this.nextId(), label: null, bytes: note }], stored: [] };
  }

  /** If it fails, call it again with the same delivery, and with no other until that has succeeded. */
  async store(log: ClusterLog, { fragments, stored, contents }: Delivery): Promise<void> {
    const outcomes = await Promise.allSettled(
      fragments.map(async (fragment, at) => {
        stored[at] ??= await log.append(fragment);
      }),
    );
    const failure = outcomes.find((outcome) => outcome.status === "rejected");
    if (failure) throw failure.reason;
    if (Math.min(...stored) <= this.last) throw new LogReplaced("its log has lost records");
    if (Math.max(...stored) > this.last + fragments.length) this.interruptions++;
    this.last = Math.max(...stored);
    for (const item of contents?.items ?? []) {
      extend(this.legs, item);
      this.unnoted.messages++;
      this.unnoted.bytes += item.bytes;
    }
  }

  private nextId(): string {
    return `${this.session}-${this.deliveries++}`;
  }
}
