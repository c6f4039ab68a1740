// The ids of one epoch, with its mishaps in their places. It answers what any range of ids lacks.
//
// A cadence shows only in hindsight, so the newest ids are judged afresh at each question. Older ones are judged once,
// a sheet at a time, and added up. So a question costs the same after a day as after a minute.
import { firstIndex } from "../system/search.js";
import { findCadences, type Stretch } from "./cadence.js";
import {
  addGap,
  addMishap,
  addTally,
  emptyTally,
  type Gap,
  type Hole,
  holeIn,
  type Mishap,
  noMishap,
  type Tally,
} from "./holes.js";
import { everyNth, firstAfter, type Pattern, type Sieve, samePattern } from "./pattern.js";

/** The ids in a sheet. It is judged with as many before it and after it, which is room for the longest pattern. */
export const SHEET_IDS = 4096;

/** `auto` finds the cadence in the ids. A number is its step. With `any`, no id is ever due. */
export type CadenceRule = "auto" | "any" | number;

export interface Cadence {
  first: number;
  last: number;
  pattern: Pattern;
}

/** The gaps between two ids that lack something or have a mishap, and the cadences there. */
interface Sheet {
  first: number;
  last: number;
  gaps: Gap[];
  cadences: Cadence[];
  tally?: Tally;
}

function mostCommonPhase(step: number, ids: readonly number[]): Pattern {
  const counts = new Map<number, number>();
  for (const id of ids) counts.set(id % step, (counts.get(id % step) ?? 0) + 1);
  return everyNth(step, [...counts].reduce((most, each) => (each[1] > most[1] ? each : most))[0]);
}

export class Survey {
  private readonly sheets: Sheet[] = [];
  /** The ids that are in no sheet, in rising order, after some that are. The first open gap follows `ids[filed]`. */
  private ids: number[] = [];
  private filed = 0;
  private lowest: number | null = null;
  /** By the id after which they happened. */
  private readonly mishaps = new Map<number, Mishap>();
  private open: Sheet | null = null;

  /** The sieve may be changed until the first id of the range has been added. */
  constructor(
    private readonly rule: CadenceRule = "auto",
    private readonly sieve: Sieve = { origin: 0, step: 1 },
  ) {}

  /** The lowest and the highest id. Null while there is none. */
  get extent(): { first: number; last: number } | null {
    return this.lowest === null ? null : { first: this.lowest, last: this.ids[this.ids.length - 1] };
  }

  /** The pattern that the stream follows at present. */
  get pattern(): Pattern | null {
    return this.openSheet().cadences.at(-1)?.pattern ?? null;
  }

  /** What has gone wrong since the highest id. */
  get latestMishap(): Mishap | undefined {
    return this.mishaps.get(this.high);
  }

  add(pulseId: number): void {
    const { ids } = this;
    this.open = null;
    if (pulseId > this.high) ids.push(pulseId);
    else this.insert(pulseId);
    this.lowest = Math.min(this.lowest ?? pulseId, pulseId);
    if (ids.length - this.filed > 2 * SHEET_IDS) this.fileSheet();
  }

  /** Notes a mishap since the highest id. */
  blame(mishap: Partial<Mishap>): void {
    this.open = null;
    this.mishaps.set(this.high, addMishap(this.latestMishap ?? noMishap(), mishap));
  }

  tally(from: number, to: number): Tally {
    const tally = emptyTally();
    if (from > to) return tally;
    const sumUp = (into: Tally, gaps: readonly Gap[]): Tally => {
      for (const gap of gaps) addGap(into, gap, from, to, this.sieve);
      return into;
    };
    for (const sheet of this.sheetsOf(from, to)) {
      const whole = sheet.first >= from && sheet.last <= to;
      if (whole) sheet.tally ??= sumUp(emptyTally(), sheet.gaps);
      if (whole) addTally(tally, sheet.tally as Tally);
      else sumUp(tally, sheet.gaps);
    }
    return tally;
  }

  /** What is lacking between the lowest id and the highest. */
  tallyWithin(): Tally {
    return this.lowest === null ? emptyTally() : this.tally(this.lowest, this.high);
  }

  holes(from: number, to: number): Hole[] {
    return this.sheetsOf(from, to).flatMap(({ gaps }) =>
      gaps.flatMap((gap) => holeIn(gap, from, to, this.sieve) ?? []),
    );
  }

  /** With `sheets`, only that many are looked at, which is enough to find the first cadence. */
  cadences(from: number, to: number, sheets = Number.POSITIVE_INFINITY): Cadence[] {
    const joined: Cadence[] = [];
    const looked = this.sheetsOf(from, to).slice(0, 1 + sheets);
    for (const { first, last, pattern } of looked.flatMap(({ cadences }) => cadences)) {
      if (last <= from || first >= to) continue;
      const previous = joined.at(-1);
      if (previous && samePattern(previous.pattern, pattern)) previous.last = Math.min(last, to);
      else joined.push({ first: Math.max(first, from), last: Math.min(last, to), pattern });
    }
    return joined;
  }

  /** Forgets all but the newest `count` sheets, and returns what the others lacked. For a stream that never ends. */
  forget(count: number): Tally {
    const dropped = this.sheets.slice(0, Math.max(0, this.sheets.length - count));
    if (dropped.length === 0) return emptyTally();
    const tally = this.tally(dropped[0].first, dropped[dropped.length - 1].last);
    this.lowest = dropped[dropped.length - 1].last;
    this.sheets.splice(0, dropped.length);
    return tally;
  }

  private get high(): number {
    return this.ids.at(-1) ?? Number.NEGATIVE_INFINITY;
  }

  private insert(pulseId: number): void {
    const { ids, mishaps } = this;
    const at = firstIndex(ids.length, (index) => ids[index] >= pulseId);
    if (ids[at] === pulseId || (at <= this.filed && this.filed > 0)) return;
    ids.splice(at, 0, pulseId);
    // The mishap moves on to the part of its gap that is still open.
    const mishap = ids[at - 1] === pulseId - 1 && ids[at + 1] > pulseId + 1 && mishaps.get(pulseId - 1);
    if (mishap && mishaps.delete(pulseId - 1)) mishaps.set(pulseId, mishap);
  }

  private sheetsOf(from: number, to: number): Sheet[] {
    const { sheets } = this;
    const start = firstIndex(sheets.length, (index) => sheets[index].last > from);
    const end = firstIndex(sheets.length, (index) => sheets[index].first >= to);
    const open = this.openSheet();
    const known = [...sheets.slice(start, end), open];
    if (this.lowest === null) return [this.beyond(Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY, undefined)];
    const below = this.beyond(Number.NEGATIVE_INFINITY, this.lowest, (sheets[0] ?? open).cadences[0]);
    return [below, ...known, this.beyond(this.high, Number.POSITIVE_INFINITY, open.cadences.at(-1))];
  }

  /** What lies beyond the first or the last id. Only a cadence that was declared is known to hold there. */
  private beyond(after: number, before: number, nearest: Cadence | undefined): Sheet {
    const declared =
      typeof this.rule === "number" && this.lowest !== null ? mostCommonPhase(this.rule, this.ids.slice(-64)) : null;
    const pattern = declared ?? nearest?.pattern ?? (this.rule === "any" ? null : everyNth(1, 0));
    const gap = { after, before, pattern, lasting: declared !== null, mishap: this.mishaps.get(after) };
    return { first: after, last: before, gaps: [gap], cadences: [] };
  }

  private openSheet(): Sheet {
    this.open ??= this.judge(this.ids.length - 1);
    return this.open;
  }

  private fileSheet(): void {
    const end = this.filed + SHEET_IDS;
    const sheet = this.judge(end);
    this.sheets.push(sheet);
    for (const { after } of sheet.gaps) this.mishaps.delete(after);
    this.ids = this.ids.slice(end - SHEET_IDS);
    this.filed = SHEET_IDS;
  }

  private stretches(): Stretch[] {
    const { ids, rule } = this;
    if (rule === "auto" || ids.length < 2) return findCadences(ids);
    return [
      { from: 0, to: ids.length - 1, pattern: rule === "any" ? null : mostCommonPhase(rule, ids), lasting: true },
    ];
  }

  /** The sheet for the open gaps up to `ids[end]`. */
  private judge(end: number): Sheet {
    const { ids, filed } = this;
    const sheet: Sheet = { first: ids[filed], last: ids[end], gaps: [], cadences: [] };
    for (const { pattern, lasting, ...stretch } of this.stretches()) {
      const [from, to] = [Math.max(filed, stretch.from), Math.min(end, stretch.to)];
      if (pattern && from < to) sheet.cadences.push({ first: ids[from], last: ids[to], pattern });
      for (let at = from; at < to; at++) {
        const [after, before] = [ids[at], ids[at + 1]];
        const mishap = this.mishaps.size > 0 ? this.mishaps.get(after) : undefined;
        const lacks = pattern && before - after > 1 && firstAfter(pattern, after) < before;
        if (lacks || mishap) sheet.gaps.push({ after, before, pattern, lasting, mishap });
      }
    }
    return sheet;
  }
}
