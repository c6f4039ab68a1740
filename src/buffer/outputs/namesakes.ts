// Tells a buffer's twins from its rivals, which have its name in the catalogue but another source.
// Twins may lag each other, share a PUSH source or see the ids start again at different times. So only ids of the
// present epoch are compared, and a difference counts once it has lasted.
import { checksumOf } from "../../bsread/packed.js";
import type { BufferEntry, Sample } from "../../catalogue/entries.js";
import { areRelated } from "../../timeline/legs.js";
import type { Backlog } from "../backlog.js";
import type { Entry } from "../entry.js";

const SAMPLES = 4;
const LASTING_MS = 5000;
/** Two buffers' messages are compared only if their newest ones came within this time of each other. */
const TOGETHER_MS = 5000;
/** How many of the newest messages are searched for a namesake's samples. */
const SEARCHED = 3000;

export type Namesake = Pick<BufferEntry, "address" | "samples" | "rivals"> & {
  /** Empty if they are not known. */
  channels: readonly string[];
};

export class Namesakes {
  samples: readonly Sample[] = [];
  /** Why each rival is one, by its address. */
  rivals = new Map<string, string>();
  /** Since when each namesake has differed, by its address. */
  private suspects = new Map<string, number>();
  private accusers: string[] = [];
  private sampled: { seq: number; epoch: number } | null = null;

  constructor(private readonly messages: Backlog) {}

  /** The rivals that this buffer has found. It announces only these, or two would keep each other's alarm up. */
  get found(): string[] {
    return [...this.rivals.keys()].filter((address) => !this.accusers.includes(address));
  }

  /** Adds the newest message to the samples, if its id has risen. An id that stands still says nothing. */
  sample(): void {
    const { ring, chronicle, clock } = this.messages;
    const { newest } = ring;
    const leg = newest && chronicle.legs.legOf(newest.seq);
    if (!newest || !leg || newest.seq === this.sampled?.seq) return;
    if (leg.epoch !== this.sampled?.epoch) this.samples = [];
    this.sampled = { seq: newest.seq, epoch: leg.epoch };
    const { pulseId, packed, arrival } = newest;
    const before = ring.from(newest.seq - 1);
    if (pulseId === 0 || (before !== newest && before?.pulseId === pulseId)) return;
    const sample = { pulse_id: pulseId, checksum: checksumOf(packed), time: Math.round(clock.wallAt(arrival)) };
    this.samples = [...this.samples, sample].slice(-SAMPLES);
  }

  /** Call it every few seconds with the living namesakes. `now` is on a steady clock. */
  compare(others: readonly Namesake[], own: Pick<Namesake, "address" | "channels">, now: number): void {
    const [rivals, suspects, accusers] = [new Map<string, string>(), new Map<string, number>(), [] as string[]];
    const { found } = this;
    for (const other of others) {
      const { address } = other;
      const known = found.includes(address) ? this.rivals.get(address) : undefined;
      const seen = this.differenceFrom(other, own.channels);
      const difference = seen === undefined ? known : seen;
      const since = this.suspects.get(address) ?? now;
      if (difference) suspects.set(address, since);
      if (difference && now - since >= LASTING_MS) rivals.set(address, difference);
      else if (other.rivals.includes(own.address)) {
        rivals.set(address, "it reports that the two differ");
        accusers.push(address);
      }
    }
    this.rivals = rivals;
    this.suspects = suspects;
    this.accusers = accusers;
  }

  /** Null if there is none, and undefined if that cannot be told now. */
  private differenceFrom({ samples, channels }: Namesake, ownChannels: readonly string[]): string | null | undefined {
    const own = new Set(ownChannels);
    if (own.size > 0 && channels.length > 0 && !channels.some((name) => own.has(name)))
      return "the two have no channel in common";
    const [ours, theirs] = [this.samples.at(-1), samples.at(-1)];
    if (!ours || !theirs || Math.abs(ours.time - theirs.time) > TOGETHER_MS) return undefined;
    if (!areRelated(ours.pulse_id, theirs.pulse_id))
      return `it is at pulse ${theirs.pulse_id}, and this buffer at ${ours.pulse_id}`;
    const checksums = new Map(samples.map(({ pulse_id, checksum }) => [pulse_id, checksum]));
    const held = this.recent().filter(({ pulseId }) => checksums.has(pulseId));
    // Of an id that came several times, the two may hold different messages.
    const shared = held.filter((entry) => !held.some((other) => other !== entry && other.pulseId === entry.pulseId));
    if (shared.length === 0 || shared.some(({ pulseId, packed }) => checksumOf(packed) === checksums.get(pulseId)))
      return null;
    return `the two have different bytes for pulse ${shared[0].pulseId}`;
  }

  /** The newest messages of the epoch that was sampled last. */
  private recent(): Entry[] {
    const { ring, chronicle, end } = this.messages;
    const ofEpoch = ({ seq }: Entry): boolean => chronicle.legs.legOf(seq)?.epoch === this.sampled?.epoch;
    return ring.slice(end.seq - SEARCHED, SEARCHED).filter(ofEpoch);
  }
}
