// What a data header lists, and where the picked channels lie in rows whose headers differ.
import { type Channel, type Compression, FormatError } from "./channel.js";
import { DataHeaderParser } from "./headers.js";
import type { Column, Picks, Slice } from "./slice.js";

export interface Listing {
  channels: readonly Channel[];
  /** Shared by headers that differ only in their definitions. */
  names: readonly string[];
}

const CACHE_BYTES = 16 * 2 ** 20;
const NO_NAMES: readonly string[] = [];

/** Parses the data headers of messages that are read again, and remembers the latest. */
export class Listings {
  private readonly parser = new DataHeaderParser();
  private readonly known = new Map<string, { listing: Listing | null; bytes: number }>();
  private bytes = 0;
  private names = NO_NAMES;

  has(key: string, compression: Compression): boolean {
    return this.known.has(`${compression} ${key}`);
  }

  /** `key` stands for the frame, which is asked for only if it is new. Null if it is no data header. */
  of(key: string, compression: Compression, frame: () => Buffer): Listing | null {
    const fullKey = `${compression} ${key}`;
    const known = this.known.get(fullKey);
    if (known) return known.listing;
    const { names } = this;
    const listing = this.parse(frame(), compression);
    const bytes = 200 + key.length + (listing?.channels.length ?? 0) * (names === this.names ? 16 : 200);
    for (const [oldKey, old] of this.known) {
      if (this.bytes <= CACHE_BYTES) break;
      this.known.delete(oldKey);
      this.bytes -= old.bytes;
    }
    this.known.set(fullKey, { listing, bytes });
    this.bytes += bytes;
    return listing;
  }

  private parse(frame: Buffer, compression: Compression): Listing | null {
    try {
      const channels = this.parser.parse(frame, compression);
      if (channels.length !== this.names.length || channels.some(({ name }, at) => name !== this.names[at]))
        this.names = channels.map(({ name }) => name);
      return { channels, names: this.names };
    } catch (error) {
      if (error instanceof FormatError) return null;
      throw error;
    }
  }
}

/** `key` tells the second listing of a name from the first. */
type Picked = { key: string; position: number }[];

const pickedBefore = new WeakMap<Picks, WeakMap<readonly string[], Picked>>();

export function pickedOf(names: readonly string[], picks: Picks): Picked {
  const byNames = pickedBefore.get(picks) ?? new WeakMap<readonly string[], Picked>();
  pickedBefore.set(picks, byNames);
  const known = byNames.get(names);
  if (known) return known;
  const picked: Picked = [];
  const counts = new Map<string, number>();
  for (const [position, name] of names.entries()) {
    if (!picks(name)) continue;
    counts.set(name, (counts.get(name) ?? 0) + 1);
    picked.push({ key: `${counts.get(name)} ${name}`, position });
  }
  byNames.set(names, picked);
  return picked;
}

export type ColumnPlan = Pick<Column, "name" | "definitions">;

/** The columns of rows with these listings. A row that comes whole has none. */
export function planColumns(
  listings: readonly (Listing | null)[],
  picks: Picks,
): { names: Slice["names"]; plans: ColumnPlan[] } {
  const names: Slice["names"] = [];
  const plans = new Map<string, ColumnPlan & { listedAt: number }>();
  for (let row = 0; row < listings.length; row++) {
    const listing = listings[row];
    if (row > 0 && listing === listings[row - 1]) continue;
    const listed = listing?.names ?? NO_NAMES;
    if (listed !== names.at(-1)?.names) names.push({ row, names: listed });
    for (const { key, position } of pickedOf(listed, picks)) {
      const channel = (listing as Listing).channels[position];
      const plan = plans.get(key) ?? {
        name: channel.name,
        definitions: row > 0 ? [{ row: 0, channel: null, position: -1 }] : [],
        listedAt: row,
      };
      plans.set(key, plan);
      plan.listedAt = row;
      const last = plan.definitions.at(-1);
      if (last?.channel !== channel || last.position !== position) plan.definitions.push({ row, channel, position });
    }
    for (const { definitions, listedAt } of plans.values()) {
      if (listedAt < row && definitions.at(-1)?.channel) definitions.push({ row, channel: null, position: -1 });
    }
  }
  return { names, plans: Array.from(plans.values(), ({ name, definitions }) => ({ name, definitions })) };
}
