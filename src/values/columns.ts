// The channels of an answer. Each has a number, by which rows hold its values, and a place among the columns.
import { type Message, valueFrame } from "../bsread/message.js";
import { FrameIndex } from "../bsread/packed.js";
import type { Named } from "../request/channel-filter.js";
import { isGlob, patternMatcher } from "../request/globs.js";
import type { Selection } from "../sf-file/thread/protocol.js";
import { type Row, valueIn } from "./value.js";

export type Column = { name: string; number: number };

const frames = new FrameIndex();

export class Columns {
  private readonly numbers = new Map<string, number>();
  private readonly bindings = new WeakMap<readonly (Named | null)[], { index: number; number: number }[]>();

  constructor(readonly patterns: readonly string[]) {
    for (const pattern of patterns) if (!isGlob(pattern)) this.numberOf(pattern);
  }

  get count(): number {
    return this.numbers.size;
  }

  /** In the order in which they were asked for. A plain name has a column even if no message lists it. */
  list(): Column[] {
    const matching = patternMatcher(this.patterns);
    const places = new Map(this.patterns.map((pattern, place) => [pattern, place]));
    const placeOf = (name: string): number => Math.min(...matching(name).map((each) => places.get(each) ?? 0));
    return [...this.numbers]
      .map(([name, number]) => ({ name, number, place: placeOf(name) }))
      .sort((a, b) => a.place - b.place);
  }

  /** For each channel that is picked, its index in the selection and its number. */
  bind(selection: readonly (Named | null)[]): { index: number; number: number }[] {
    const known = this.bindings.get(selection);
    if (known) return known;
    const bound = selection.flatMap((channel, index) =>
      channel ? { index, number: this.numberOf(channel.name) } : [],
    );
    this.bindings.set(selection, bound);
    return bound;
  }

  /** The message's row, and how many of its values could not be decoded. */
  rowOf(message: Message, selection: Selection, arrival: number): { row: Row; undecodable: number } {
    const { sec = Number.NaN, ns = Number.NaN } = message.timestamp ?? {};
    const row: Row = { pulseId: message.pulseId, sec, ns, arrival, values: [] };
    let undecodable = 0;
    frames.load(message.packed);
    for (const { index, number } of this.bind(selection)) {
      const channel = selection[index];
      const value = channel && valueIn(frames.frame(valueFrame(message, index)), channel);
      if (value === null) undecodable++;
      else row.values[number] ??= value;
    }
    return { row, undecodable };
  }

  private numberOf(name: string): number {
    if (!this.numbers.has(name)) this.numbers.set(name, this.numbers.size);
    return this.numbers.get(name) ?? 0;
  }
}
