// What the buffer knows of its backlog beside the messages: where the stream's line runs, where its link broke, and its outages.
// With a history it is saved there, and so outlasts a restart.
import * as z from "zod";
import { Legs, type Numbered } from "../timeline/legs.js";
import type { Placed } from "../timeline/line.js";
import { savedLegsSchema } from "../timeline/saved-legs.js";
import { type Break, breakSchema } from "../transport/replay-protocol.js";
import type { HistoryStore } from "./history/store.js";
import { type Outage, Outages, outageSchema } from "./outages.js";

/** Whatever was appended since the last save is read again at the next start. */
const SAVE_MS = 60_000;
const RESTART_SEQS = 100_000;
const MAX_BREAKS = 10_000;

const id = z.number();
const savedSchema = savedLegsSchema.extend({
  breaks: z.array(z.tuple([id, breakSchema])),
  outages: z.array(outageSchema),
  last: z.object({ seq: id, pulseId: id, arrival: id }).nullable(),
});

export class Chronicle {
  /** Hears of each message once its fate is known, and of a break just before it. */
  onPlaced = (_placed: Placed<Numbered>, _after: Outage["cause"] | null): void => {};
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
    const outages = saved?.outages ?? found?.outages.filter(({ since }) => since < (history.oldest?.arrival ?? 0));
    const chronicle = new Chronicle(
      new Legs(saved),
      new Map(found?.breaks),
      new Outages(outages, saved?.last),
      history,
    );
    for (let marks = await history.marks((saved?.through ?? -1) + 1); marks.length > 0; ) {
      for (const mark of marks) {
        chronicle.note(chronicle.legs.line.passTime(mark.arrival));
        chronicle.add(mark);
      }
      marks = await history.marks(marks[marks.length - 1].seq + 1);
    }
    return chronicle;
  }

  add({ seq, pulseId, arrival }: Numbered): void {
    this.note(this.legs.line.offer({ seq, pulseId, arrival }));
  }

  /** The link went down, or came up, before the message `seq`. Breaks with no message between them are one. */
  noteLink(connected: boolean, seq: number, time: number): void {
    this.breaks.set(seq, { since: this.breaks.get(seq)?.since ?? time, until: connected ? time : null });
    if (this.breaks.size > MAX_BREAKS) this.breaks.delete(this.breaks.keys().next().value as number);
    this.save(time);
  }

  /** Messages before the seq `oldest` are no longer held. */
  passTime(time: number, oldest: number): void {
    const { legs, saved } = this;
    this.note(legs.line.passTime(time));
    legs.forgetBefore(oldest);
    for (const seq of this.breaks.keys()) {
      if (seq >= oldest) break;
      this.breaks.delete(seq);
    }
    const overdue = time - saved.time > SAVE_MS && legs.saved.through > saved.through;
    if (legs.changes !== saved.changes || overdue) this.save(time);
  }

  save(time: number): void {
    const { saved, changes } = this.legs;
    this.saved = { changes, through: saved.through, time };
    const { past: outages, last } = this.outages;
    this.history?.notes.chronicle.write({ ...saved, breaks: [...this.breaks], outages, last });
  }

  private note(placed: Placed<Numbered>[]): void {
    for (const each of this.legs.note(placed)) {
      const { message, fate } = each;
      // Seqs leap from one start of the buffer to the next.
      const restarted = message.seq - (this.outages.last?.seq ?? message.seq) > RESTART_SEQS;
      const known = restarted ? "restart" : this.breaks.has(message.seq) ? "link" : null;
      if (fate === "next" && this.outages.add(message, known)) this.saved.changes = -1;
      this.onPlaced(each, known);
    }
  }
}
