// Sums rows up in equal stretches of a range: each channel's lowest, highest and mean value, and their count.
// Every element of every value is looked at, so no spike is lost.
import type { Point } from "../request/range.js";
import { UserError } from "../system/errors.js";
import type { Columns } from "./columns.js";
import { type Format, type Line, secondsOf } from "./formats.js";
import type { Table } from "./table.js";
import type { Grid, Row, Value } from "./value.js";

export const MAX_BINS = 100_000;
/** Bins times channels. */
export const MAX_SUMMARIES = 1_000_000;
/** Numbers that are this much smaller have a sum that does not overflow. */
const SCALE = 2 ** 64;
/** `nan` counts the values that have a NaN, and `text` is the beginning of the first text. */
export const MEASURES = ["min", "max", "mean", "count", "nan", "text"] as const;
export type Measure = (typeof MEASURES)[number];
const TEXT_LENGTH = 200;

/** Elements of any type are copied here, as a loop is fast only while it sees one type of array. */
const floats = new Float64Array(4096);

/** One channel in one bin. NaN counts for nothing, as in pandas, and so hides no value beside it. */
class Summary {
  private min: number | bigint = Number.POSITIVE_INFINITY;
  private max: number | bigint = Number.NEGATIVE_INFINITY;
  private sum = 0;
  private scaledSum = 0;
  private numbers = 0;
  private count = 0;
  private nan = 0;
  private text?: string;

  constructor(private readonly keepsText = false) {}

  add(value: Value): void {
    const before = this.numbers;
    if (typeof value === "object") this.addElements(value.elements);
    else if (typeof value !== "string") this.addNumber(value);
    // It is copied, as a slice would keep all of a long text in memory.
    else if (this.keepsText) this.text ??= Buffer.from(value.slice(0, TEXT_LENGTH)).toString();
    const given = typeof value === "string" ? 0 : typeof value === "object" ? value.elements.length : 1;
    if (typeof value === "string" || this.numbers > before) this.count++;
    if (this.numbers - before < given) this.nan++;
  }

  measures(): Record<Measure, Value | undefined> {
    const { min, max, count, nan, text } = this;
    const none = nan > 0 ? Number.NaN : undefined;
    if (this.numbers === 0) return { min: none, max: none, mean: none, count, nan, text };
    const mean = Number.isFinite(this.sum) ? this.sum / this.numbers : (this.scaledSum / this.numbers) * SCALE;
    // Rounding must not take the mean of equal values beyond them.
    return { min, max, mean: Math.max(Number(min), Math.min(Number(max), mean)), count, nan, text };
  }

  private addElements(elements: Grid["elements"]): void {
    if (elements instanceof BigInt64Array || elements instanceof BigUint64Array) {
      for (const element of elements) this.addNumber(element);
      return;
    }
    for (let from = 0; from < elements.length; from += floats.length) {
      floats.set(elements.subarray(from, from + floats.length));
      this.addFloats(Math.min(floats.length, elements.length - from));
    }
  }

  /** The same as `addNumber` for each, but an image has millions, and the buffer's intake waits meanwhile. */
  private addFloats(count: number): void {
    let min = Number.POSITIVE_INFINITY;
    let max = Number.NEGATIVE_INFINITY;
    let sum = 0;
    let scaledSum = 0;
    let numbers = 0;
    for (let at = 0; at < count; at++) {
      const value = floats[at];
      if (Number.isNaN(value)) continue;
      if (value < min) min = value;
      if (value > max) max = value;
      sum += value;
      scaledSum += value / SCALE;
      numbers++;
    }
    if (min < this.min) this.min = min;
    if (max > this.max) this.max = max;
    this.sum += sum;
    this.scaledSum += scaledSum;
    this.numbers += numbers;
  }

  private addNumber(value: number | bigint): void {
    if (Number.isNaN(value)) return;
    if (value < this.min) this.min = value;
    if (value > this.max) this.max = value;
    this.sum += Number(value);
    this.scaledSum += Number(value) / SCALE;
    this.numbers++;
  }
}

type Bin = { first: Omit<Line, "cells">; summaries: (Summary | undefined)[] };

export class BinTable implements Table {
  readonly leftOut = [];
  private readonly bins: (Bin | undefined)[];
  /** The stop decides whether the stretches are of ids or of time. Without a start of its kind, they begin at the first row. */
  private readonly byId: boolean;
  private from: number;
  private readonly to: number;

  constructor(
    private readonly columns: Columns,
    private readonly format: Format,
    start: Point | null,
    stop: Point,
    private readonly asked: number,
    private readonly measures: readonly Measure[] = ["min", "max", "mean", "count"],
  ) {
    this.bins = new Array(asked).fill(undefined);
    this.byId = "pulseId" in stop;
    this.to = "pulseId" in stop ? stop.pulseId + 1 : stop.moment.wall;
    this.from =
      !start || "pulseId" in start !== this.byId ? Number.NaN : "pulseId" in start ? start.pulseId : start.moment.wall;
  }

  /** There are no more bins than ids. */
  private get count(): number {
    const ids = this.to - this.from;
    return this.byId && ids >= 1 ? Math.min(this.asked, ids) : this.asked;
  }

  get facts(): object {
    const [from, to] = [this.from, this.to].map((end) => (this.byId ? end : secondsOf(end)));
    return { bins: { by: this.byId ? "pulse_id" : "arrival", from, to } };
  }

  add({ pulseId, sec, ns, arrival, values }: Row): string {
    this.checkSize();
    const place = this.byId ? pulseId : arrival;
    if (Number.isNaN(this.from)) this.from = place;
    const { count } = this;
    // A range may take a pulse from just beyond its ends.
    const at = Math.max(0, Math.min(count - 1, Math.floor(((place - this.from) * count) / (this.to - this.from)) || 0));
    this.bins[at] ??= { first: { pulseId, sec, ns, arrival }, summaries: [] };
    const { summaries } = this.bins[at];
    for (let number = 0; number < values.length; number++) {
      const value = values[number];
      if (value === undefined) continue;
      summaries[number] ??= new Summary(this.measures.includes("text"));
      summaries[number]?.add(value);
    }
    return "";
  }

  *finish(): Generator<string> {
    this.checkSize();
    const columns = this.columns.list();
    const empty = new Summary();
    yield this.format.head(columns.flatMap(({ name }) => this.measures.map((measure) => `${name}:${measure}`)));
    for (const [at, bin] of this.bins.slice(0, this.count).entries()) {
      const cells = columns.flatMap(({ number }) => {
        const all = (bin?.summaries[number] ?? empty).measures();
        return this.measures.map((measure) => all[measure]);
      });
      yield this.format.line({ ...(bin?.first ?? this.beginningOf(at)), cells }, at === 0);
    }
  }

  private beginningOf(at: number): Bin["first"] {
    const place = this.from + (at * (this.to - this.from)) / this.count;
    const unknown = { pulseId: Number.NaN, sec: Number.NaN, ns: Number.NaN, arrival: Number.NaN };
    return this.byId ? { ...unknown, pulseId: Math.ceil(place) } : { ...unknown, arrival: place };
  }

  private checkSize(): void {
    const { asked: count, columns } = this;
    if (count * columns.count <= MAX_SUMMARIES) return;
    throw new UserError(`${count} bins of ${columns.count} channels are more than ${MAX_SUMMARIES} in all`);
  }
}
