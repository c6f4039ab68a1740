// Where the ring or the history has holes, in time. It surveys the index of what is held, and so finds the same holes
// as a writer would, also those from before a restart. It reads only once someone has asked, and then goes on from there.
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { judge } from "../../account/judge.js";
import { CAUSES, type Cause } from "../../account/mishap.js";
import { SHEET_IDS, Survey } from "../../account/survey.js";
import { firstIndex } from "../../system/search.js";
import { within } from "../../system/signal.js";
import { lossBetween } from "../../transport/replay-protocol.js";
import type { Backlog } from "../backlog.js";
import type { Mark } from "../entry.js";
import type { Outage } from "../outages.js";

/** Beyond this many, the nearest neighbours are told as one. */
const MAX_SPOTS = 300;
const KEPT_SHEETS = 3;
const ANSWER_MS = 200;
/** After each sheet of ids it rests so many times as long as that took. */
const REST = 3;
/** What a source has dropped for a frozen buffer shows once the messages that waited have been read. */
const THAW_MS = 2000;

const time = z.number().describe("In milliseconds since the epoch.");
const spotSchema = z.object({
  since: time,
  until: time,
  first_pulse_id: z.number(),
  last_pulse_id: z.number(),
  holes: z.int(),
  missing: z.int().describe("0 if that is not known."),
  causes: z
    .array(z.enum([...CAUSES, "frozen", "epoch"]))
    .describe("With `epoch`, the ids started again, from the first of these to the last."),
});
export const holeMapSchema = z.object({
  oldest: z.object({ time, pulse_id: z.number() }).nullable(),
  surveyed_until: time.nullable().describe("Of later messages, it is not known yet whether they are all there."),
  spots: z.array(spotSchema).describe("Oldest first. Each is a hole, or several that lie close together."),
});
export type Spot = z.output<typeof spotSchema>;
export type HoleMapView = z.output<typeof holeMapSchema>;

const joined = (a: Spot, b: Spot): Spot => ({
  ...a,
  since: Math.min(a.since, b.since),
  until: b.until,
  last_pulse_id: b.last_pulse_id,
  holes: a.holes + b.holes,
  missing: a.missing + b.missing,
  causes: [...new Set([...a.causes, ...b.causes])],
});

/** A hole between two arrivals covers the outages that made it, and has their causes beside the one in the index. */
function explained(
  since: number,
  until: number,
  indexed: Cause,
  outages: readonly Outage[],
): Pick<Spot, "since" | "until" | "causes"> {
  const lateMs = indexed === "source" || indexed === "link" ? THAW_MS : 0;
  const own = outages.filter(
    (outage) => outage.since < until && since < (outage.until ?? until) + (outage.cause === "frozen" ? lateMs : 0),
  );
  const causes: Spot["causes"] = own.map(({ cause }) => (cause === "timing" ? "stray" : cause));
  // The index blames the source whenever it knows no better.
  if (indexed !== "source" || own.length === 0) causes.push(indexed);
  return { since: Math.min(since, own[0]?.since ?? since), until, causes: [...new Set(causes)] };
}

/** Joins the neighbours that make the shortest spots, until there are few enough. */
function thinned(spots: Spot[]): Spot[] {
  const excess = spots.length - MAX_SPOTS;
  if (excess <= 0) return spots;
  const longest = Float64Array.from(spots.slice(1), ({ until }, at) => until - spots[at].since).sort()[excess - 1];
  const fewer = [spots[0]];
  for (const spot of spots.slice(1)) {
    const last = fewer[fewer.length - 1];
    if (spot.until - last.since <= longest) fewer[fewer.length - 1] = joined(last, spot);
    else fewer.push(spot);
  }
  return thinned(fewer);
}

/** What is surveyed. */
export interface Index {
  oldest(): Partial<Mark> | null | undefined;
  marksFrom(seq: number): Promise<Mark[]> | Mark[];
  /** Whether the messages that are lacking before this one could not be read. */
  isUnreadableBefore?(seq: number): boolean;
}

export class HoleMap {
  private settled: Spot[] = [];
  private survey = new Survey();
  private epoch = 0;
  /** The messages with rising ids whose gaps are still judged anew each time, as a cadence shows only in hindsight. */
  private recent: Pick<Mark, "pulseId" | "arrival">[] = [];
  private last: Omit<Mark, "pulseId"> | null = null;
  private reading: Promise<void> | null = null;

  constructor(
    private readonly messages: Backlog,
    private readonly index: Index,
  ) {}

  async view(): Promise<HoleMapView> {
    this.reading ??= this.read().finally(() => {
      this.reading = null;
    });
    await within(ANSWER_MS, this.reading);
    const { clock } = this.messages;
    const { arrival, pulseId } = this.index.oldest() ?? {};
    const isHeld = ({ until }: Spot): boolean => until > (arrival ?? 0);
    this.settled = this.settled.filter(isHeld);
    return {
      oldest:
        arrival === undefined || pulseId === undefined ? null : { time: clock.wallAt(arrival), pulse_id: pulseId },
      surveyed_until: this.last && clock.wallAt(this.last.arrival),
      spots: thinned([...this.settled, ...this.spotsIn(this.recent).filter(isHeld)]).map((spot) => ({
        ...spot,
        since: clock.wallAt(spot.since),
        until: clock.wallAt(spot.until),
      })),
    };
  }

  /** Reads up to the end, or to the first message whose id is undecided. */
  private async read(): Promise<void> {
    const { legs } = this.messages.chronicle;
    const end = legs.saved.through;
    let began = performance.now();
    for (let next = (this.last?.seq ?? -1) + 1; next <= end; ) {
      const marks = await this.index.marksFrom(next);
      if (marks.length === 0) return;
      next = marks[marks.length - 1].seq + 1;
      for (const mark of marks) {
        if (mark.seq > end) return;
        this.add(mark);
        if (this.recent.length < 2 * SHEET_IDS) continue;
        this.settle(SHEET_IDS);
        await sleep(REST * (performance.now() - began));
        began = performance.now();
      }
    }
  }

  private add({ seq, boot, malformed, pulseId, arrival }: Mark): void {
    const { legs, breaks } = this.messages.chronicle;
    const { last } = this;
    const leg = legs.legOf(seq);
    this.last = { seq, boot, malformed, arrival };
    if (last && (seq !== last.seq + 1 || malformed !== last.malformed || breaks.has(seq))) {
      const loss = lossBetween({ ...last, seq: last.seq + 1 }, this.last);
      const unreadable = Number(this.index.isUnreadableBefore?.(seq) ?? false);
      this.survey.blame({ ...loss, unreadable, breaks: Number(breaks.has(seq)) });
    }
    if (!leg) {
      this.survey.blame({ strays: 1 });
      return;
    }
    if (leg.epoch !== this.epoch || leg.high < this.survey.high) this.beginAgain(pulseId, arrival);
    this.epoch = leg.epoch;
    if (pulseId > this.survey.high) this.recent.push({ pulseId, arrival });
    this.survey.add(pulseId);
  }

  private beginAgain(pulseId: number, arrival: number): void {
    const before = this.recent.at(-1);
    if (before) {
      this.settle(this.recent.length - 1);
      const ids = { first_pulse_id: before.pulseId, last_pulse_id: pulseId };
      this.settled.push({ since: before.arrival, until: arrival, ...ids, holes: 1, missing: 0, causes: ["epoch"] });
    }
    [this.survey, this.recent] = [new Survey(), []];
  }

  /** Judges so many of the recent gaps for good. */
  private settle(gaps: number): void {
    const oldest = this.index.oldest()?.arrival ?? 0;
    const all = [...this.settled, ...this.spotsIn(this.recent.slice(0, gaps + 1))];
    this.settled = thinned(all.filter(({ until }) => until > oldest));
    this.recent.splice(0, gaps);
    this.survey.forget(KEPT_SHEETS);
  }

  private spotsIn(marks: HoleMap["recent"]): Spot[] {
    if (marks.length < 2) return [];
    const account = this.survey.account({ id: marks[0].pulseId }, { id: marks[marks.length - 1].pulseId });
    const { outages } = this.messages.chronicle.outages.saved;
    return judge(account).holes.map(({ first, last, count, cause }) => {
      const after = firstIndex(marks.length, (at) => marks[at].pulseId > last);
      const found = explained(marks[after - 1].arrival, marks[after].arrival, cause, outages);
      return { ...found, first_pulse_id: first, last_pulse_id: last, holes: 1, missing: count };
    });
  }
}
