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
const MEASURES = ["min", "max", "mean", "count"];

/** Elements of any type are copied here, as a loop is fast only while it sees one type of array. */
const floats = new Float64Array(4096);

/** One channel in one bin. NaN counts for nothing, as in pandas, and so hides no value beside it. */
class Summary {
  private min: number | bigint = Number.POSITIVE_INFINITY;
  private max: number | bigint = Number.NEGATIVE_INFINITY;
  private sum = 0;
  private scaledSum = 0;
  private numbers = 0;
  private sawNaN = false;
  private count = 0;

  add(value: Value): void {
    const before = this.numbers;
    if (typeof value === "object") this.addElements(value.elements);
    else if (typeof value !== "string") this.addNumber(value);
    if (typeof value === "string" || this.numbers > before) this.count++;
  }

  cells(): (Value | undefined)[] {
    const { min, max, count } = this;
    const none = this.sawNaN ? Number.NaN : undefined;
    if (this.numbers === 0) return [none, none, none, count];
    const mean = Number.isFinite(this.sum) ? this.sum / this.numbers : (this.scaledSum / this.numbers) * SCALE;
    // Rounding must not take the mean of equal values beyond them.
    return [min, max, Math.max(Number(min), Math.min(Number(max), mean)), count];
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
    this.sawNaN ||= numbers < count;
  }

  private addNumber(value: number | bigint): void {
    if (Number.isNaN(value)) {
      this.sawNaN = true;
      return;
    }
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
  /** The stop decides whether the stretches are of ids or of time. With a start of the other kind, they begin at the first row. */
  private readonly byId: boolean;
  private from: number;
  private readonly to: number;

  constructor(
    private readonly columns: Columns,
    private readonly format: Format,
    start: Point,
    stop: Point,
    private readonly asked: number,
  ) {
    this.bins = new Array(asked).fill(undefined);
    this.byId = "pulseId" in stop;
    this.to = "pulseId" in stop ? stop.pulseId + 1 : stop.moment.wall;
    this.from = "pulseId" in start !== this.byId ? Number.NaN : "pulseId" in start ? start.pulseId : start.moment.wall;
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
      summaries[number] ??= new Summary();
      summaries[number]?.add(value);
    }
    return "";
  }

  *finish(): Generator<string> {
    this.checkSize();
    const columns = this.columns.list();
    const empty = new Summary();
    yield this.format.head(columns.flatMap(({ name }) => MEASURES.map((measure) => `${name}:${measure}`)));
    for (const [at, bin] of this.bins.slice(0, this.count).entries()) {
      const cells = columns.flatMap(({ number }) => (bin?.summaries[number] ?? empty).cells());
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
