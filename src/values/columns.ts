// The channels of an answer. Each has a number, by which rows hold its values, and a place among the columns.
import type { Channel, Selection } from "../bsread/channel.js";
import { type Message, valueFrame } from "../bsread/message.js";
import { FrameIndex } from "../bsread/packed.js";
import type { Named } from "../request/channel-filter.js";
import { isGlob, patternMatcher } from "../request/globs.js";
import { type Row, type Value, valueIn } from "./value.js";

export type Column = { name: string; number: number };

type Binding = { index: number; number: number }[];

/** The columns that every answer has. */
const RESERVED = ["pulse_id", "time", "arrival"];

const frames = new FrameIndex();

export class Columns {
  /** How many values could not be decoded. */
  undecodable = 0;
  /** By their numbers. A plain name has no stream until one lists it. */
  private readonly channels: { stream?: number }[] = [];
  private readonly numbers = new Map<string, number[]>();
  private readonly bindings: WeakMap<readonly (Named | null)[], Binding>[] = [];

  constructor(readonly patterns: readonly string[]) {
    for (const pattern of patterns) if (!isGlob(pattern)) this.numberOf(pattern);
  }

  get count(): number {
    return this.channels.length;
  }

  /**
   * In the order in which they were asked for. A plain name has a column even if no message lists it. Of streams that share
   * a name, the first keeps it, and stream n gets `name@n`.
   */
  list(): Column[] {
    const matching = patternMatcher(this.patterns);
    const places = new Map(this.patterns.map((pattern, place) => [pattern, place]));
    const placeOf = (name: string): number => Math.min(...matching(name).map((each) => places.get(each) ?? 0));
    const taken = new Set([...RESERVED, ...this.numbers.keys()]);
    const streamOf = (number: number): number => this.channels[number].stream ?? 0;
    const named = [...this.numbers].flatMap(([own, numbers]) =>
      numbers
        .toSorted((a, b) => streamOf(a) - streamOf(b))
        .map((number, at) => {
          let name = own;
          if (at > 0 || RESERVED.includes(own)) while (taken.has(name)) name += `@${streamOf(number)}`;
          taken.add(name);
          return { name, number, place: placeOf(own) };
        }),
    );
    return named.sort((a, b) => a.place - b.place);
  }

  /** For each channel that is picked, its index in the selection and its number. */
  bind(selection: readonly (Named | null)[], stream = 0): Binding {
    this.bindings[stream] ??= new WeakMap();
    const known = this.bindings[stream].get(selection);
    if (known) return known;
    const bound = selection.flatMap((channel, index) =>
      channel ? { index, number: this.numberOf(channel.name, stream) } : [],
    );
    this.bindings[stream].set(selection, bound);
    return bound;
  }

  /** Gives the row the values of the picked channels. `read` returns null for one that cannot be decoded. */
  fill(
    row: Row,
    selection: Selection,
    read: (index: number, channel: Channel) => Value | undefined | null,
    stream = 0,
  ): Row {
    for (const { index, number } of this.bind(selection, stream)) {
      const value = read(index, selection[index] as Channel);
      if (value === null) this.undecodable++;
      else row.values[number] ??= value;
    }
    return row;
  }

  rowOf(message: Message, selection: Selection, arrival: number, stream = 0): Row {
    const { sec = Number.NaN, ns = Number.NaN } = message.timestamp ?? {};
    frames.load(message.packed);
    const read = (index: number, channel: Channel): Value | undefined | null =>
      valueIn(frames.frame(valueFrame(message, index)), channel);
    return this.fill({ pulseId: message.pulseId, sec, ns, arrival, values: [] }, selection, read, stream);
  }

  private numberOf(name: string, stream?: number): number {
    const numbers = this.numbers.get(name) ?? [];
    const known = numbers.find((each) => (this.channels[each].stream ?? stream) === stream);
    const number = known ?? this.channels.length;
    if (known === undefined) this.numbers.set(name, [...numbers, number]);
    this.channels[number] = { stream };
    return number;
  }
}
