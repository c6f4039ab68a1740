// The ring: the newest messages, bounded in number and in bytes. Only those bounds evict.
import { packedBytes } from "../bsread/packed.js";
import { firstIndex } from "../system/search.js";
import type { Entry, Goal } from "./entry.js";

/** What an entry's objects and allocations cost beside its bytes. */
const ENTRY_BYTES = 400;

export class Ring {
  length = 0;
  bytes = 0;
  private slots: (Entry | undefined)[] = new Array(16);
  private head = 0;
  /** How many entries share each data header, whose bytes count once. */
  private readonly shares = new Map<Buffer, number>();

  constructor(
    readonly maxLength: number,
    readonly maxBytes: number,
  ) {}

  get oldest(): Entry | undefined {
    return this.at(0);
  }

  get newest(): Entry | undefined {
    return this.at(this.length - 1);
  }

  /** Entries come with consecutive seqs. Returns the evicted ones; the newest stays, however large it is. */
  append(entry: Entry): Entry[] {
    const evicted: Entry[] = [];
    if (this.length === this.slots.length) {
      this.slots = this.slots.slice(this.head).concat(this.slots.slice(0, this.head));
      this.slots.length *= 2;
      this.head = 0;
    }
    this.slots[(this.head + this.length++) % this.slots.length] = entry;
    this.account(entry, 1);
    while (this.length > this.maxLength || (this.bytes > this.maxBytes && this.length > 1)) {
      evicted.push(this.oldest as Entry);
      this.account(this.oldest as Entry, -1);
      this.slots[this.head] = undefined;
      this.head = (this.head + 1) % this.slots.length;
      this.length--;
    }
    return evicted;
  }

  /** The oldest entry from `seq` on. */
  from(seq: number): Entry | undefined {
    return this.at(Math.max(0, seq - (this.oldest?.seq ?? 0)));
  }

  /** At most `count` entries from `seq` on. */
  slice(seq: number, count: number): Entry[] {
    const start = Math.max(0, seq - (this.oldest?.seq ?? 0));
    return Array.from({ length: Math.min(count, this.length - start) }, (_, index) => this.at(start + index) as Entry);
  }

  find(goal: Goal): Entry | undefined {
    return this.at(firstIndex(this.length, (index) => goal(this.at(index) as Entry)));
  }

  private at(index: number): Entry | undefined {
    return index >= 0 && index < this.length ? this.slots[(this.head + index) % this.slots.length] : undefined;
  }

  private account({ packed }: Entry, sign: 1 | -1): void {
    const before = this.shares.get(packed[1]) ?? 0;
    const after = before + sign;
    if (after === 0) this.shares.delete(packed[1]);
    else this.shares.set(packed[1], after);
    this.bytes += sign * (ENTRY_BYTES + packedBytes(packed) - (before === 0 || after === 0 ? 0 : packed[1].length));
  }
}
