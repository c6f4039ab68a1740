// A cluster's log as an index of its messages, which is searched as a buffer's backlog is. It is made of the labels
// alone, and shows the log as it was when it was opened.
import type { MessageIndex } from "../../request/seek.js";
import { Legs, type Numbered, type SavedLegs } from "../../timeline/legs.js";
import type { Position } from "../../transport/replay-protocol.js";
import type { ClusterLog, Extent } from "../log.js";
import type { Cursor } from "./cursor.js";
import { decodeNote } from "./note.js";
import { Assembler, type Batch, type Item, type Label } from "./record.js";
import { sharedLegs, sharedMarkOf } from "./shared.js";

/** A bisection ends when it is this close. From there, the labels are read one after another. */
const NEAR_RECORDS = 32;
/** The reading begins this much earlier, which is more than most batches have. Each further try goes twice as far back. */
const BACK_RECORDS = 8;
const KEPT_BATCHES = 4096;
const PATIENCE_MS = 5000;

/** Complete batches that follow each other in the log, and the means to read on. */
interface Window {
  batches: Batch[];
  cursor: Cursor;
  assembler: Assembler;
  /** Whether no batch lies before it. */
  atStart: boolean;
}

type Test = (label: Label) => boolean;

const reaches =
  (seq: number): Test =>
  ({ items, previous }) =>
    ((items.at(-1) ?? previous)?.seq ?? -1) >= seq;

/** Lets a line take the log's next message. Author and readers do it alike, and so have the same legs. */
export function extend(legs: Legs, { seq, pulseId, arrival }: Numbered): void {
  legs.note([...legs.line.passTime(arrival), ...legs.line.offer({ seq, pulseId, arrival })]);
}

export class LogIndex implements MessageIndex {
  /** Fewer than in a buffer, since the server reads a whole record from its disk to hand out the label. */
  readonly leadIds = 600;
  legs = new Legs();
  /** The label of the last complete batch. */
  newest: Label | null = null;
  private earliest: Label | null = null;
  private window: Window | null = null;

  /** `locate` works at once, and all else after `load`. Close it after use. */
  constructor(
    private readonly log: ClusterLog,
    private readonly extent: Extent,
  ) {}

  get oldest(): number {
    return (this.earliest?.items[0] ?? this.end).seq;
  }

  get oldestId(): number | undefined {
    return this.earliest?.items[0]?.pulseId;
  }

  /** Takes the legs from the last note, and adds the messages since then. */
  async load(): Promise<void> {
    const [earliest, { saved, record }] = await Promise.all([this.log.oldestLabel(this.extent), this.savedLegs()]);
    this.earliest = earliest;
    this.legs = new Legs(saved);
    const from = (saved?.through ?? -1) + 1;
    await this.moveTo(reaches(from), saved ? record : this.extent.first);
    for (
      let marks = await this.marks(from);
      marks.length > 0;
      marks = await this.marks(marks[marks.length - 1].seq + 1)
    )
      for (const mark of marks) extend(this.legs, mark);
    this.newest = this.window?.batches.at(-1)?.label ?? null;
  }

  async find(goal: (mark: Numbered) => boolean): Promise<Pick<Position, "seq" | "boot">> {
    const passes = (label: Label, mark: Numbered | null): boolean =>
      mark !== null && goal(label.shared ? sharedMarkOf(label) : mark);
    const [batch] = await this.batchesFrom((label) => passes(label, label.items.at(-1) ?? label.previous));
    return batch?.label.items.find((item) => passes(batch.label, item)) ?? this.end;
  }

  async marks(seq: number): Promise<Item[]> {
    const marks: Item[] = [];
    for (const { label } of await this.batchesFrom(reaches(seq), seq)) {
      // A buffer that was restarted may have sent some messages a second time.
      for (const item of label.items) if (item.seq >= (marks.at(-1)?.seq ?? seq - 1) + 1) marks.push(item);
    }
    return marks;
  }

  async holdsPrevious(seq: number): Promise<boolean> {
    return this.log.shared ? seq > this.oldest : (await this.marks(seq - 1))[0]?.seq === seq - 1;
  }

  /** Nothing is added to the index, so there is nothing to wait for. */
  async awaitDecision(): Promise<boolean> {
    this.legs.note(this.legs.line.settle());
    return true;
  }

  /** The record from which to read for the messages from `seq` on. */
  async locate(seq: number): Promise<number> {
    const [batch] = await this.batchesFrom(reaches(seq), seq);
    return (batch ?? this.window?.batches.at(-1))?.record ?? this.extent.first;
  }

  close(): void {
    this.window?.cursor.close();
  }

  /** A log without any batch is taken to have lost what there was. */
  private get end(): Position {
    return this.newest?.end ?? { seq: 1, boot: 0, malformed: 0 };
  }

  /** The legs that need not be worked out, and a record near their end if one is known. */
  private async savedLegs(): Promise<{ saved?: SavedLegs; record?: number }> {
    const { log } = this;
    const { first, last } = this.extent;
    if (!log.shared) {
      const note = await log.lastNote();
      return note ? { saved: decodeNote(note.bytes), record: Math.min(note.record, last) } : {};
    }
    const search = async (passes: Test): Promise<Label | null> =>
      log.labelFrom(await log.bisect(first, last + 1, passes), last + 1);
    const newest = await log.labelBefore(last + 1, first);
    return newest ? { saved: await sharedLegs(newest, search, (seq) => log.labelBefore(seq, first)) } : {};
  }

  /** The first complete batch that passes, and some after it. Empty if none does. `seq` is what the test asks for, if known. */
  private async batchesFrom(passes: Test, seq = Number.POSITIVE_INFINITY): Promise<Batch[]> {
    const known = this.window;
    const [first, last] = [known?.batches[0], known?.batches.at(-1)];
    const beginsBefore = known && (known.atStart || (first && !passes(first.label)));
    const endsNear =
      known && (known.cursor.next > this.extent.last || (last && (passes(last.label) || last.label.end.seq >= seq)));
    const window = beginsBefore && endsNear ? known : await this.moveTo(passes);
    for (;;) {
      const found = window.batches.findIndex(({ label }) => passes(label));
      if (found >= 0) return window.batches.slice(found);
      if (!(await this.readOn(window))) return [];
    }
  }

  /**
   * Opens a window whose first batch does not pass, a little before the first that does. A bisection can end too late,
   * as it also sees the labels of batches that are incomplete, or were stored late. It is then done again.
   */
  private async moveTo(passes: Test, near?: number): Promise<Window> {
    const { first, last } = this.extent;
    if (this.earliest && passes(this.earliest)) near = first;
    for (let high = last + 1, guess = near, back = BACK_RECORDS; ; guess = undefined, back *= 2) {
      guess ??= await this.log.bisect(first, high, passes, NEAR_RECORDS);
      high = Math.max(first, guess - back);
      this.close();
      const cursor = this.log.cursor(high, { headersOnly: true, searching: true });
      const window: Window = { batches: [], cursor, assembler: new Assembler(), atStart: high === first };
      this.window = window;
      while (window.batches.length === 0 && (await this.readOn(window)));
      if (window.atStart || (window.batches.length > 0 && !passes(window.batches[0].label))) return window;
    }
  }

  /** Returns false at the end of the log. */
  private async readOn(window: Window): Promise<boolean> {
    const { batches, cursor, assembler } = window;
    if (cursor.next > this.extent.last) return false;
    if (batches.splice(0, batches.length - KEPT_BATCHES).length > 0) window.atStart = false;
    for (const from = cursor.next, began = performance.now(); cursor.next === from; ) {
      if (performance.now() - began > PATIENCE_MS) throw new Error("the servers do not hand out its records");
      for (const { record, headers, bytes } of await cursor.take()) {
        const label = record <= this.extent.last ? this.log.labelOf(record, headers) : null;
        const batch = label && assembler.add(record, label, bytes);
        if (batch && batch.label.end.seq >= (batches.at(-1)?.label.end.seq ?? 0)) batches.push(batch);
      }
    }
    return true;
  }
}
