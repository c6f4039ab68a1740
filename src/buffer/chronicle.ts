// What the buffer knows of its backlog beside the messages: where the stream's line runs, where its link broke, and its outages.
// With a history it is saved there, and so outlasts a restart.
import * as z from "zod";
import { Legs, type Numbered } from "../timeline/legs.js";
import type { Placed } from "../timeline/line.js";
import { savedLegsSchema } from "../timeline/saved-legs.js";
import { type Break, breakSchema } from "../transport/replay-protocol.js";
import type { HistoryStore } from "./history/store.js";
import { Outages, savedOutagesSchema } from "./outages.js";

/** Whatever was appended since the last save is read again at the next start. */
const SAVE_MS = 60_000;
/** An outage is saved as it goes on, whenever it has grown by this share, so that a kill is not blamed for all of it. */
const OUTAGE_SAVES = { leastMs: 1000, share: 0.1 };
const MAX_BREAKS = 10_000;

const savedSchema = savedLegsSchema.extend({
  breaks: z.array(z.tuple([z.number(), breakSchema])),
  ...savedOutagesSchema.shape,
});

export class Chronicle {
  /** Hears of each message once its fate is known, and whether the link broke just before it. */
  onPlaced = (_placed: Placed<Numbered>, _broke: boolean): void => {};
  private saved = { changes: -1, through: -1, time: 0 };

  /** `breaks` are by the seq of the message that came next, or will. */
  constructor(
    readonly legs = new Legs(),
    readonly breaks = new Map<number, Break>(),
    readonly outages = new Outages(),
    private readonly history: HistoryStore | null = null,
  ) {}

  /**
   * Takes up what was saved, and reads what that lacks from the index. The legs decide which messages a range gets, so
   * they are believed only with a checksum. Without one, the whole index is read.
   */
  static async restore(history: HistoryStore): Promise<Chronicle> {
    const { state, content } = await history.notes.chronicle.read();
    const found = savedSchema.safeParse(content).data;
    const saved = state === "sound" ? found : undefined;
    // Reading the index finds the outages within it again.
    const older = found?.outages.filter(({ since }) => since < (history.oldest?.arrival ?? 0)) ?? [];
    const outages = new Outages(saved ?? { outages: older });
    if (!saved) for (const [, { since, until }] of found?.breaks ?? []) if (until) outages.note("link", since, until);
    const chronicle = new Chronicle(new Legs(saved), new Map(found?.breaks), outages, history);
    for (let marks = await history.marks((saved?.through ?? -1) + 1); marks.length > 0; ) {
      for (const mark of marks) {
        chronicle.note(chronicle.legs.line.passTime(mark.arrival));
        outages.noteStart(mark.boot / 1000);
        chronicle.add(mark);
      }
      marks = await history.marks(marks[marks.length - 1].seq + 1);
    }
    return chronicle;
  }

  add({ seq, pulseId, arrival }: Numbered): void {
    this.outages.hear(arrival);
    this.note(this.legs.line.offer({ seq, pulseId, arrival }));
  }

  /** The link went down, or came up, before the message `seq`. Breaks with no message between them are one. */
  noteLink(connected: boolean, seq: number, time: number): void {
    this.outages.noteRunning(time);
    this.outages.noteLink(connected, time);
    this.breaks.set(seq, { since: this.breaks.get(seq)?.since ?? time, until: connected ? time : null });
    if (this.breaks.size > MAX_BREAKS) this.breaks.delete(this.breaks.keys().next().value as number);
    this.save(time);
  }

  /** Messages before the seq `oldest` are no longer held. */
  passTime(time: number, oldest: number): void {
    const { legs, outages, saved } = this;
    outages.noteRunning(time);
    this.note(legs.line.passTime(time));
    legs.forgetBefore(oldest);
    for (const seq of this.breaks.keys()) {
      if (seq >= oldest) break;
      this.breaks.delete(seq);
    }
    const waitedMs = outages.waitedMs(time);
    const everyMs = waitedMs > 0 ? Math.max(OUTAGE_SAVES.leastMs, OUTAGE_SAVES.share * waitedMs) : SAVE_MS;
    const overdue =
      time - saved.time > Math.min(SAVE_MS, everyMs) && (waitedMs > 0 || legs.saved.through > saved.through);
    if (legs.changes + outages.changes !== saved.changes || overdue) this.save(time);
  }

  save(time: number): void {
    const { legs, outages } = this;
    this.saved = { changes: legs.changes + outages.changes, through: legs.saved.through, time };
    this.history?.notes.chronicle.write({ ...legs.saved, breaks: [...this.breaks], ...outages.saved });
  }

  private note(placed: Placed<Numbered>[]): void {
    for (const each of this.legs.note(placed)) {
      if (each.fate === "next") this.outages.advance(each.message);
      this.onPlaced(each, this.breaks.has(each.message.seq));
    }
  }
}
