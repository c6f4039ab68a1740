// --channels: picks the channels that the patterns name, and knows which patterns have come to nothing.
import type { Channel } from "../bsread/channel.js";
import { patternMatcher } from "./globs.js";
import { nearestAmong } from "./nearest.js";

export type Named = Pick<Channel, "name">;

const NAMED = 20;
const MAX_OTHERS = 100_000;

export class ChannelFilter {
  /** Whether a name would be picked. Asking leaves no trace in the hints. Undefined if all are. */
  readonly matches?: (name: string) => boolean;
  private readonly names: ReadonlySet<string>;
  private readonly matching: (name: string) => string[];
  private readonly unused: Set<string>;
  private readonly selections = new WeakMap<readonly Named[], readonly (Named | null)[]>();
  /** The names that are not picked, from which hints are taken. */
  private readonly others = new Set<string>();

  /** With no patterns, all channels are picked. */
  constructor(patterns: readonly string[]) {
    this.names = new Set(patterns);
    this.unused = new Set(patterns);
    this.matching = patternMatcher(patterns);
    if (patterns.length > 0) this.matches = (name) => this.matching(name).length > 0;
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
  hints(byFlag = true): string[] {
    if (this.unused.size === 0) return [];
    const nearestTo = nearestAmong([...this.others]);
    const hints = this.unmatched.slice(0, NAMED).map((pattern) => {
      const nearest = nearestTo(pattern).join(", ");
      return `No channel matches ${byFlag ? "--channels " : ""}${pattern}${nearest && `; the nearest names are ${nearest}`}.`;
    });
    const more = this.unmatched.length - hints.length;
    return more > 0 ? [...hints, `${more} more names or globs match no channel.`] : hints;
  }

  picks(name: string): boolean {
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
