// Turns rows into the text of an answer, one line for each.
import { isGlob } from "../request/globs.js";
import type { Column, Columns } from "./columns.js";
import type { Format } from "./formats.js";
import { type Row, sizeOf } from "./value.js";

export interface Table {
  /** Returns the text that is now ready, which may be none. */
  add(row: Row): string;
  /** The rest of the text, up to the format's tail. It may be given up after any piece. */
  finish(): Iterable<string>;
  /** The channels that were first listed when the columns had been fixed. */
  readonly leftOut: string[];
  /** What the JSON says of the table itself. */
  readonly facts: object;
}

/** A glob may match a channel that the first messages lack, so this many rows or values are seen before the columns are fixed. */
const LOOK_AHEAD = { rows: 6000, values: 200_000 };

export class RowTable implements Table {
  readonly facts = {};
  private fixed: Column[] | null = null;
  private readonly waiting: Row[] = [];
  private waitingValues = 0;
  private lines = 0;
  private readonly looksAhead: boolean;

  /** If it is `prompt`, the first row fixes the columns. */
  constructor(
    private readonly columns: Columns,
    private readonly format: Format,
    prompt = false,
  ) {
    this.looksAhead = !prompt && columns.patterns.some(isGlob);
  }

  get leftOut(): string[] {
    const count = this.fixed?.length ?? this.columns.count;
    return this.columns.list().flatMap(({ name, number }) => (number < count ? [] : name));
  }

  add(row: Row): string {
    if (this.fixed) return this.lineOf(row, this.fixed);
    this.waiting.push(row);
    for (const value of row.values) this.waitingValues += sizeOf(value);
    const enough = this.waiting.length >= LOOK_AHEAD.rows || this.waitingValues >= LOOK_AHEAD.values;
    return enough || !this.looksAhead ? this.begin() : "";
  }

  finish(): string[] {
    return this.fixed ? [] : [this.begin()];
  }

  private begin(): string {
    const fixed = this.columns.list();
    this.fixed = fixed;
    const lines = this.waiting.splice(0).map((row) => this.lineOf(row, fixed));
    return this.format.head(fixed.map(({ name }) => name)) + lines.join("");
  }

  private lineOf({ pulseId, sec, ns, arrival, values }: Row, columns: readonly Column[]): string {
    const cells = columns.map(({ number }) => values[number]);
    return this.format.line({ pulseId, sec, ns, arrival, cells }, this.lines++ === 0);
  }
}
