// One copy of a stream, as the union sees it: the messages that wait for their turn, and what else its feed has said.
// All times are translated to this host's clock here.
import { release } from "../../bsread/memory.js";
import { checksumOf, ownBytes } from "../../bsread/packed.js";
import type { LeadIn } from "../../transport/replay-protocol.js";
import { type CopyFeed, discard, type FeedEvent, type MarkEvent, type MessageEvent, type Place } from "../feed.js";

export interface CopySetup {
  feed: CopyFeed;
  /** The buffer that received these messages. A buffer and its log have the same. */
  author: string;
}

/** A message of one copy. */
export interface Offer {
  copy: Copy;
  event: MessageEvent;
  pulseId: number;
  checksum: number;
  place: Place;
  /** What went wrong between the copy's message before and this one. */
  mishaps: FeedEvent[];
  /** The id of the copy's message before. */
  previous: number | null;
  /** How many of the copy's messages in a row have had this id. */
  run: number;
  /** One that is `late` belongs before messages that have been given. A `variant` differs from the one given for its id. */
  role?: "late" | "variant";
}

/** By how much later one twin may get a message than another. */
export const LAG_MS = 2000;
/** How far a queue is searched for a message. */
const LOOKAHEAD = 2048;
const SPARE_MESSAGES = 64;

export const isSame = (a: Offer, b: Offer): boolean => a.pulseId === b.pulseId && a.checksum === b.checksum;

export class Copy implements CopySetup {
  readonly feed: CopyFeed;
  readonly author: string;
  readonly queue: Offer[] = [];
  bytes = 0;
  leadIn: LeadIn | null = null;
  truncated = false;
  /** Whether anything has come from the other end. */
  heard = false;
  quiet = { arrived: Number.NEGATIVE_INFINITY, sent: Number.NEGATIVE_INFINITY };
  /** Since when it is known to get no messages: its buffer is not running, or has lost its source. */
  outSince = Number.POSITIVE_INFINITY;
  /** Whether any of its messages has had its turn. Only from then on does it show what the source sent. */
  begun = false;
  /** The number that the union gave to the latest message that this copy had too. `Given` sets it. */
  position = -1;
  /** Whether the union has gone on without it, so that its next messages may belong to the past. */
  skipped = false;
  /** Its messages from before this time are of an earlier epoch than the one that is meant. Null until that is decided. */
  notBefore: number | null = null;
  abridged = false;
  /** How many of its messages in a row another copy has supplied. */
  private spare = 0;
  private trailing: FeedEvent[] = [];
  private newest: number | null = null;
  private run = 0;
  private rewinding = false;

  constructor({ feed, author }: CopySetup) {
    this.feed = feed;
    this.author = author;
  }

  get head(): Offer | undefined {
    return this.queue[0];
  }

  /** What went wrong since the last of its messages that has had its turn. */
  get mishaps(): FeedEvent[] {
    return this.head?.mishaps ?? this.trailing;
  }

  /** A message is queued, and returned. */
  take(event: Exclude<FeedEvent, MarkEvent>): Offer | undefined {
    const { ahead } = this.feed;
    this.heard = true;
    if (this.rewinding) return void discard([event]);
    if (event.type === "message") return this.enqueue(event, ahead);
    if (event.type === "quiet") this.quiet = { arrived: event.arrived - ahead, sent: event.sent - ahead };
    else if (event.type === "truncated") this.truncated = true;
    else if (event.type === "lead_in") this.leadIn = shifted(event, ahead);
    else if (event.type === "break") {
      const [since, until] = [event.since - ahead, event.until && event.until - ahead];
      this.outSince = until === null ? since : Number.POSITIVE_INFINITY;
      this.trailing.push({ type: "break", since, until });
    } else this.trailing.push(event);
    return undefined;
  }

  /** Where the same message lies in its queue, or -1. */
  indexOf(offer: Offer): number {
    const { queue } = this;
    for (let at = 0; at < Math.min(LOOKAHEAD, queue.length); at++) if (isSame(queue[at], offer)) return at;
    return -1;
  }

  /** Takes a message out of the queue, as it has had its turn. Those before it have missed theirs. */
  remove(at: number): Offer {
    for (let earlier = 0; earlier < at; earlier++) this.queue[earlier].role ??= "late";
    const offer = at === 0 ? (this.queue.shift() as Offer) : this.queue.splice(at, 1)[0];
    this.bytes -= ownBytes(offer.event.message.packed);
    this.begun = true;
    return offer;
  }

  drop(at: number): void {
    release(this.remove(at).event.message.packed);
  }

  /** Notes who has supplied a message that it had. One that is not needed for long sends digests only. */
  noteSupplier(supplier: "itself" | "another"): void {
    if (supplier === "itself") this.spare = 0;
    else if (!this.abridged && ++this.spare >= SPARE_MESSAGES) this.abridge();
  }

  noteTime(now: number): void {
    if (this.feed.gone) this.outSince = Math.min(this.outSince, now);
  }

  /** Takes out the mishaps that have not been told, and leaves `told` in their place. */
  takeMishaps(told: FeedEvent): FeedEvent[] {
    return this.mishaps.splice(0, this.mishaps.length, told).filter((event) => event !== told);
  }

  abridge(): void {
    this.abridged = true;
    this.feed.abridge();
  }

  /** Asks for whole messages from its head on. */
  rewind(): void {
    const { place, mishaps, previous } = this.queue[0];
    this.clear();
    this.quiet = { arrived: Number.NEGATIVE_INFINITY, sent: Number.NEGATIVE_INFINITY };
    Object.assign(this, { trailing: mishaps, newest: previous, abridged: false, spare: 0 });
    // An event that the feed has handed out may still be on its way here. By the next turn it has come.
    this.rewinding = true;
    setImmediate(() => {
      this.rewinding = false;
      this.feed.rewind(place);
    });
  }

  clear(): void {
    for (const { event } of this.queue.splice(0)) release(event.message.packed);
    this.bytes = 0;
  }

  private enqueue(event: MessageEvent, ahead: number): Offer {
    const { pulseId, digest, checksum, message } = event;
    event.arrival -= ahead;
    event.earliest -= ahead;
    event.latest -= ahead;
    this.run = pulseId === this.newest && pulseId > 0 ? this.run + 1 : 1;
    const offer = {
      copy: this,
      event,
      pulseId,
      checksum: digest ?? checksum ?? checksumOf(message.packed),
      place: event.place as Place,
      mishaps: this.trailing.splice(0),
      previous: this.newest,
      run: this.run,
    };
    this.newest = pulseId;
    this.outSince = Number.POSITIVE_INFINITY;
    this.bytes += ownBytes(message.packed);
    this.queue.push(offer);
    return offer;
  }
}

const shifted = ({ ids, recent, holds, epoch }: LeadIn, ahead: number): LeadIn => ({
  ids,
  recent: recent.map(([pulseId, arrival]) => [pulseId, arrival - ahead]),
  holds,
  epoch: epoch && { ...epoch, since: epoch.since - ahead, until: epoch.until - ahead },
});
