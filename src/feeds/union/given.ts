// What the union has given lately. By this, a message is known again when another copy brings it.
import { Survey } from "../../account/survey.js";
import { firstIndex } from "../../system/search.js";
import { areRelated } from "../../timeline/legs.js";
import { firstAfter, type Pattern } from "../../timeline/pattern.js";
import { type Copy, LAG_MS, type Offer } from "./copy.js";

const REMEMBERED = 16_384;
/** Around a stray or a latecomer, the union's order may differ from a copy's by this many messages. */
const REORDERED = 512;
/** Ids that go further back than this have started again, or were strays. */
const TURN_IDS = 16;
/** For this many messages after a copy had an id twice, the stream is taken to repeat its ids. */
const REPEATING = 4096;

export interface Entry {
  number: number;
  pulseId: number;
  checksum: number;
  author: string;
  time: number;
  /** Whether it was given out of turn. It then does not show how far a copy has come. */
  late: boolean;
  /** The seq at which each copy had it. */
  places: [Copy, number][];
}

const placeIn = ({ places }: Entry, copy: Copy): number | undefined => places.find(([each]) => each === copy)?.[1];

export class Given {
  count = 0;
  /** The latest message that was given in its turn. */
  last: { pulseId: number; time: number } | null = null;
  /** The buffers that have had the same message as another, so that their source does not deal its messages out. */
  readonly mirrored = new Set<string>();
  private readonly entries: Entry[] = [];
  private readonly byId = new Map<number, Entry[]>();
  /** The first message since the ids last went back. */
  private turn = { number: 0, pulseId: 0 };
  private repeats = { most: 1, number: 0 };
  private survey = new Survey();
  private pattern: Pattern | null = null;

  /** Takes the ids that lead up to the first message. */
  leadIn(pulseIds: readonly number[]): void {
    for (const pulseId of pulseIds) this.survey.add(pulseId);
  }

  add({ pulseId, checksum, copy, role, event }: Offer): Entry {
    const entry = {
      number: this.count++,
      pulseId,
      checksum,
      author: copy.author,
      time: event.arrival,
      late: Boolean(role),
      places: [],
    };
    const old = this.entries[entry.number % REMEMBERED];
    this.entries[entry.number % REMEMBERED] = entry;
    const olds = old && this.byId.get(old.pulseId);
    if (olds?.shift() && olds.length === 0) this.byId.delete(old.pulseId);
    if (!this.byId.get(pulseId)?.push(entry)) this.byId.set(pulseId, [entry]);
    if (role || event.stray) return entry;
    const turned = this.last !== null && pulseId < this.last.pulseId - TURN_IDS;
    if (turned) this.survey = new Survey();
    if (turned || !this.last) this.turn = { number: entry.number, pulseId };
    this.survey.add(pulseId);
    this.survey.forget(1);
    this.last = { pulseId, time: event.arrival };
    return entry;
  }

  /** Notes that the offer is this entry's message. */
  claim(entry: Entry, { copy, place, role }: Offer): void {
    entry.places.push([copy, place.seq]);
    this.noteHolders(copy, entry);
    if (!role && !entry.late) copy.position = Math.max(copy.position, entry.number);
  }

  /** Both have had the same message. */
  noteHolders(a: { author: string }, b: { author: string }): void {
    if (a.author !== b.author) this.mirrored.add(a.author).add(b.author);
  }

  /** A copy has had this many messages in a row with one id. */
  noteRun(length: number): void {
    if (length >= this.mostPerId && length > 1) this.repeats = { most: length, number: this.count };
  }

  /** The entry for the offer's message. If a copy has the same bytes a second time, that is another message. */
  match(offer: Offer): Entry | undefined {
    const { copy, checksum, place } = offer;
    return this.entriesFor(offer).find(
      (entry) => entry.checksum === checksum && (placeIn(entry, copy) ?? place.seq) === place.seq,
    );
  }

  /** For an offer without a match: the message that was given for its pulse instead. */
  variantOf(offer: Offer): Entry | undefined {
    if (offer.event.stray || offer.pulseId === 0 || wentBack(offer)) return undefined;
    const entries = this.entriesFor(offer).filter(({ number }) => number >= this.turn.number);
    return entries.length < this.mostPerId
      ? undefined
      : entries.find((entry) => placeIn(entry, offer.copy) === undefined);
  }

  /** For an offer without a match, from a copy that was not waited for: whether the union has gone past its place. */
  hasPassed(offer: Offer): boolean {
    const { last } = this;
    if (!last) return false;
    const { pulseId, copy, event } = offer;
    const [behind, related] = [pulseId <= last.pulseId, areRelated(pulseId, last.pulseId)];
    const turnedSince = this.turn.number > Math.max(0, copy.position);
    if (event.arrival < last.time - LAG_MS) return behind || !related || turnedSince;
    // A copy whose link has stalled brings old messages at any later time. One that begins much later is of a new epoch.
    return behind && related && !wentBack(offer) && (copy.position >= 0 || event.arrival < last.time + LAG_MS);
  }

  /** For an offer that the union has gone past: whether it is known not to have been given. */
  lacks({ pulseId, checksum }: Offer): boolean {
    if (this.byId.get(pulseId)?.some((entry) => entry.checksum === checksum)) return false;
    const oldest = this.count > this.turn.number + REMEMBERED ? this.entries[this.count % REMEMBERED] : this.turn;
    return pulseId > oldest.pulseId && pulseId <= (this.last?.pulseId ?? 0);
  }

  /** Whether the stream's cadence calls for no id between the last one and this. */
  isNext(pulseId: number): boolean {
    const last = this.last?.pulseId ?? Number.NaN;
    const fits = (): boolean => this.pattern !== null && firstAfter(this.pattern, last) === pulseId;
    if (pulseId === last || pulseId === last + 1 || fits()) return true;
    const { cadence } = this.survey;
    this.pattern = cadence?.basis === "lasting" ? cadence.pattern : null;
    return fits();
  }

  /** How many messages the stream has for one id. */
  private get mostPerId(): number {
    return this.count - this.repeats.number < REPEATING ? this.repeats.most : 1;
  }

  /** Those of its id that its copy has yet to reach. An earlier one may be of an earlier epoch. */
  private entriesFor({ pulseId, copy: { position }, event }: Offer): Entry[] {
    const all = this.byId.get(pulseId) ?? [];
    return all
      .slice(firstIndex(all.length, (at) => all[at].number > position - REORDERED))
      .filter(({ number, time }) => number >= position || Math.abs(time - event.arrival) <= LAG_MS);
  }
}

const wentBack = ({ pulseId, previous }: Offer): boolean => previous !== null && pulseId < previous;
