// --channels: picks the channels that the patterns name, and knows which patterns have come to nothing.
import { type Channel, canHoldValue } from "../bsread/channel.js";
import { type Message, valueFrame } from "../bsread/message.js";
import { frameLength } from "../bsread/packed.js";
import { patternMatcher } from "./globs.js";
import { nearestAmong } from "./nearest.js";

export type Named = Pick<Channel, "name">;

const NAMED = 20;
const MAX_OTHERS = 100_000;

/** What speaks against a file in which these patterns have no value. */
export function absentChannels(patterns: readonly string[]): string[] {
  const names = patterns.slice(0, NAMED).join(", ") + (patterns.length > NAMED ? ", …" : "");
  return patterns.length > 0 ? [`no value came for ${patterns.length} of --channels (${names})`] : [];
}

export class ChannelFilter {
  private readonly names: ReadonlySet<string>;
  private readonly matching: (name: string) => string[];
  private readonly unused: Set<string>;
  private readonly selections = new WeakMap<readonly Named[], readonly (Named | null)[]>();
  /** The names that are not picked, from which hints are taken. */
  private readonly others = new Set<string>();
  /** For each stream's headers, the channels that have had no value yet, each with the patterns that it matches. */
  private readonly awaited: WeakMap<readonly Channel[], { index: number; patterns: string[] }[]>[] = [];
  /** For each stream, the first row at which each pattern had a value. */
  private readonly firstRows: Map<string, number>[] = [];

  /** With no patterns, all channels are picked. */
  constructor(patterns: readonly string[]) {
    this.names = new Set(patterns);
    this.unused = new Set(patterns);
    this.matching = patternMatcher(patterns);
  }

  /** The patterns that no channel has matched so far. */
  get unmatched(): string[] {
    return [...this.unused];
  }

  /** The channels, with null for those that are not picked. */
  select<T extends Named>(channels: readonly T[]): readonly (T | null)[] {
    if (this.names.size === 0) return channels;
    const selection =
      this.selections.get(channels) ?? channels.map((channel) => (this.picks(channel.name) ? channel : null));
    this.selections.set(channels, selection);
    return selection as (T | null)[];
  }

  /** A warning for each pattern that nothing has matched so far, with the names that are most like it. */
  hints(): string[] {
    if (this.unused.size === 0) return [];
    const nearestTo = nearestAmong([...this.others]);
    const hints = this.unmatched.slice(0, NAMED).map((pattern) => {
      const nearest = nearestTo(pattern).join(", ");
      return `No channel matches --channels ${pattern}${nearest && `; the nearest names are ${nearest}`}.`;
    });
    const more = this.unmatched.length - hints.length;
    return more > 0 ? [...hints, `${more} more of --channels match no channel.`] : hints;
  }

  /** The patterns that match none of these names. */
  notAmong(names: Iterable<string>): string[] {
    const matched = new Set([...names].flatMap((name) => this.patternsOf(name)));
    return [...this.names].filter((pattern) => !matched.has(pattern));
  }

  /** Call it for each row, in order. */
  noteValues(message: Message, stream: number, row: number): void {
    if (this.names.size === 0) return;
    this.awaited[stream] ??= new WeakMap();
    this.firstRows[stream] ??= new Map();
    const firstRows = this.firstRows[stream];
    const awaited =
      this.awaited[stream].get(message.channels) ??
      message.channels.map(({ name }, index) => ({ index, patterns: this.patternsOf(name) }));
    const left = awaited.filter(({ index, patterns }) => {
      const wanting = patterns.filter((pattern) => !firstRows.has(pattern));
      if (!canHoldValue(message.channels[index], frameLength(message.packed, valueFrame(message, index))))
        return wanting.length > 0;
      for (const pattern of wanting) firstRows.set(pattern, row);
      return false;
    });
    this.awaited[stream].set(message.channels, left);
  }

  /** The patterns that have no value in any row that stays. */
  withoutValue(stays: (stream: number, row: number) => boolean): string[] {
    const hasValue = (pattern: string): boolean =>
      this.firstRows.some((rows, stream) => rows.has(pattern) && stays(stream, rows.get(pattern) as number));
    return [...this.names].filter((pattern) => !hasValue(pattern));
  }

  private picks(name: string): boolean {
    const picked = this.patternsOf(name).length > 0;
    if (!picked && this.others.size < MAX_OTHERS) this.others.add(name);
    return picked;
  }

  private patternsOf(name: string): string[] {
    const matching = this.matching(name);
    for (const pattern of matching) this.unused.delete(pattern);
    return matching;
  }
}
