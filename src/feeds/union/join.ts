// Joins copies of a stream into one: each message once, in the source's order. It is told of events and of time.
//
// The first of the copies' next messages is given once every copy has shown its own next, or has been waited for long
// enough. One copy sends whole messages, and the others digests. A copy that alone has a message is rewound to it and
// sends whole ones from there, until the others have been enough for a while.
import type { Point } from "../../request/range.js";
import { areRelated } from "../../timeline/legs.js";
import { isOwn, type Share } from "../../timeline/pattern.js";
import { discard, type FeedEvent } from "../feed.js";
import { Copy, type CopySetup, isSame, LAG_MS, type Offer } from "./copy.js";
import { Given } from "./given.js";
import { joinLeadIns, supersededAt } from "./lead-ins.js";
import { Marks } from "./marks.js";
import { precedes, stampedLater } from "./order.js";
import { hasVouched, type Lack, Patience } from "./patience.js";
import { Rivals } from "./rivals.js";
import { Witnesses } from "./witnesses.js";

/** How long a copy that sends whole messages has to bring one, before another is asked for it. Rings are short. */
const FETCH_MS = 250;
/** A message that comes after its turn is still given if it is this near, as the timeline then takes it for a latecomer. */
const LATE_IDS = 256;
const VANISHED: FeedEvent = { type: "loss", lost: 1, cause: "a twin went away with messages that only it had" };

export class Join {
  readonly copies: Copy[] = [];
  readonly marks = new Marks(this.copies);
  readonly patience: Patience;
  /** Those without which `next` could not go on. */
  awaited: Copy[] = [];
  /** The copy that the last message came from. */
  supplier: Copy | undefined;
  private readonly given = new Given();
  private readonly witnesses = new Witnesses(this.copies, this.given);
  private readonly rivals = new Rivals(this.copies, this.given);
  private readonly ready: FeedEvent[] = [];
  private marksChanged = false;
  private toldTruncated = false;
  /** The message for which a copy was rewound, and for how long the next message has been waited for. */
  private fetching: Offer | null = null;
  private fetchMs = 0;
  /** The time of the last `quiet`, and the one that the copies are being asked about. */
  private quiet: { told: number; asked: number | null } = { told: Number.NEGATIVE_INFINITY, asked: null };
  /** Whether the last message directly followed its copy's message before, so that no twin was taking a share. */
  private adjacent = false;

  constructor(
    private readonly start: Point,
    private readonly share?: Share,
    mostWaitMs?: number,
  ) {
    this.patience = new Patience(this.copies, mostWaitMs);
  }

  /** Where several copies have a message, those that were added first are asked for it first. */
  add(setup: CopySetup): Copy {
    const copy = new Copy(setup);
    copy.skipped = this.given.count > 0;
    if (this.copies.push(copy) > 1) copy.abridge();
    return copy;
  }

  take(copy: Copy, event: FeedEvent): void {
    this.marksChanged ||= event.type === "mark" || !copy.heard;
    if (event.type === "mark") this.marks.take(copy, event);
    const offer = event.type === "mark" ? undefined : copy.take(event);
    if (event.type === "lead_in") this.ready.push(...this.rivals.noteLeadIn(copy));
    if (!offer) return;
    if (this.fetching?.copy === copy && isSame(this.fetching, offer)) offer.role = this.fetching.role;
    this.given.noteRun(offer.run);
    this.dropIfGiven(copy, copy.queue.length - 1);
  }

  /** This long has gone by in waiting, and it is now that time. */
  wait(ms: number, now: number): void {
    for (const copy of this.awaited) this.patience.noteWait(copy, ms);
    if (this.awaited.length > 0) this.fetchMs += ms;
    for (const copy of this.copies) copy.noteTime(now);
  }

  /** Undefined if it has to wait for an event or for time to pass. */
  next(): FeedEvent | undefined {
    this.awaited = [];
    if (this.marksChanged) this.ready.push(...this.marks.news(this.given.last?.time ?? Number.NEGATIVE_INFINITY));
    this.marksChanged = false;
    for (let moved = true; moved && this.ready.length === 0; ) {
      for (const copy of this.copies) while (copy.head && this.dropIfOver(copy.head));
      const first = this.first();
      moved = first ? this.offer(first) : this.offerQuiet();
    }
    return this.ready.shift();
  }

  close(): void {
    for (const copy of this.copies) copy.clear();
    discard(this.ready.splice(0));
  }

  private first(): Offer | undefined {
    let first: Offer | undefined;
    for (const { head } of this.copies) {
      if (head && (!first || (!isSame(head, first) && precedes(head, first, this.given.last?.pulseId)))) first = head;
    }
    return first;
  }

  /** Drops a copy's next message, and returns true, if it has been given or its time is over. */
  private dropIfOver(offer: Offer): boolean {
    const { given } = this;
    const { copy, pulseId, event } = offer;
    if (!this.patience.opening) this.checkEpoch(copy);
    if (this.dropIfGiven(copy, 0)) return true;
    let over = event.arrival < (copy.notBefore ?? Number.NEGATIVE_INFINITY);
    if (!over && given.variantOf(offer)) offer.role = "variant";
    if (!over && !offer.role && copy.skipped && given.hasPassed(offer)) {
      const missed = given.lacks(offer) && !event.stray;
      if (missed && pulseId > (given.last?.pulseId ?? 0) - LATE_IDS) offer.role = "late";
      else if (missed) this.ready.push({ type: "objection", kind: "belated", names: [copy.author], number: pulseId });
      over = !offer.role;
    }
    if (over) copy.drop(0);
    else if (!offer.role) {
      copy.skipped = false;
      this.patience.noteKeptUp(copy);
    }
    return over;
  }

  private dropIfGiven(copy: Copy, at: number): boolean {
    const entry = this.given.match(copy.queue[at]);
    if (!entry) return false;
    this.given.claim(entry, copy.queue[at]);
    if (entry.number === this.given.count - 1) this.patience.noteKeptUp(copy);
    this.dropSpare(copy, at);
    return true;
  }

  /** Drops a message that another copy has supplied. */
  private dropSpare(copy: Copy, at: number): void {
    if (this.isWanted(copy.queue[at])) copy.noteSupplier("another");
    copy.drop(at);
  }

  /** Returns whether the copy has turned out to be of an earlier epoch. */
  private checkEpoch(copy: Copy): boolean {
    if (copy.notBefore !== null || !copy.head || !("pulseId" in this.start)) return false;
    const since = supersededAt(copy, this.copies, this.start.pulseId);
    copy.notBefore = since ?? Number.NEGATIVE_INFINITY;
    if (since !== null) copy.leadIn = null;
    return since !== null;
  }

  /** Gives the message if it is its turn. Returns whether anything has changed. */
  private offer(first: Offer): boolean {
    const { copies, patience } = this;
    const time = first.event.arrival;
    const silent = first.role ? [] : copies.filter(({ head }) => !head);
    const lack = silent.length > 0 && this.lacksBefore(first) ? "something" : "nothing";
    const [vouching, others] = [true, false].map((has) => silent.filter((copy) => hasVouched(copy, time) === has));
    for (const copy of vouching) patience.noteKeptUp(copy);
    this.awaited = others.filter((copy) => patience.lasts(copy, lack));
    if (patience.opening && this.awaited.length === 0 && copies.filter((copy) => this.checkEpoch(copy)).length > 0)
      return true;
    const holders = copies.flatMap(({ head }) => (head && isSame(head, first) ? head : []));
    const whole = this.isWanted(first) ? holders.find(({ event }) => event.digest === undefined) : first;
    if (!whole) return this.fetch(holders[0]);
    if (this.awaited.length > 0) return false;
    this.give(whole, holders);
    return true;
  }

  private fetch(offer: Offer): boolean {
    const coming = this.awaited.some(({ abridged, feed }) => !abridged && !feed.refused);
    if (coming && this.fetchMs < FETCH_MS) return false;
    this.fetching = offer;
    this.fetchMs = 0;
    offer.copy.rewind();
    return true;
  }

  /** Another rank's messages, and those that the sieve leaves out, are given as digests. */
  private isWanted({ pulseId, event }: Offer): boolean {
    return !event.sifted && (!this.share || isOwn(this.share, pulseId));
  }

  private lacksBefore(offer: Offer): boolean {
    const { start, given, fetching } = this;
    const { pulseId, event } = offer;
    if (fetching && !isSame(fetching, offer)) return true;
    if (given.last) return !given.isNext(pulseId) || !this.witnesses.cover(event.arrival, this.follows(offer));
    return "pulseId" in start ? pulseId > start.pulseId : event.latest >= (this.marks.start ?? 0);
  }

  private follows({ pulseId }: Offer): boolean {
    const distance = pulseId - (this.given.last?.pulseId ?? Number.NaN);
    return distance === 0 || distance === 1;
  }

  private give(offer: Offer, holders: readonly Offer[]): void {
    const { given, witnesses, ready, fetching } = this;
    const { copy, event, role, pulseId } = offer;
    this.open(pulseId, holders);
    const fetched = fetching !== null && isSame(fetching, offer);
    const passed = fetching !== null && !fetched && !role && pulseId >= fetching.pulseId;
    // A copy that has come back without the message tells of that loss itself.
    if (passed && !fetching.copy.head) ready.push(VANISHED);
    if (!role && !witnesses.cover(event.arrival, this.follows(offer)))
      ready.push(...witnesses.takeExcuses(copy, this.follows(offer)));
    if (this.supplier && this.supplier !== copy) ready.push(...this.rivals.noteHandover(this.supplier, copy));
    const variant = role === "variant" && given.variantOf(offer);
    ready.push(variant ? { type: "variant", message: event.message, names: [variant.author, copy.author] } : event);
    if (!role) this.retime(offer);

    const entry = given.add(offer);
    given.claim(entry, copy.remove(0));
    for (const other of this.copies.filter((each) => each !== copy)) {
      other.skipped ||= !other.head && !role;
      const at = other.indexOf(offer);
      if (at < 0) continue;
      given.claim(entry, other.queue[at]);
      this.dropSpare(other, at);
    }
    if (this.isWanted(offer)) copy.noteSupplier("itself");
    if (fetched || passed) this.fetching = null;
    this.adjacent = offer.previous === pulseId - 1;
    this.supplier = copy;
    this.fetchMs = 0;
    this.quiet.asked = null;
  }

  /** A message has arrived when the first twin has it, or has one that was sent after it. */
  private retime(offer: Offer): void {
    const { event, pulseId } = offer;
    const isLater = (head: Offer): boolean =>
      !head.role && head.pulseId > pulseId && areRelated(head.pulseId, pulseId) && stampedLater(head, offer) >= 0;
    for (const { head } of this.copies) {
      if (!head || !(isSame(head, offer) || isLater(head))) continue;
      event.arrival = Math.min(event.arrival, head.event.arrival);
      event.earliest = Math.min(event.earliest, head.event.earliest);
      event.latest = Math.min(event.latest, head.event.latest);
    }
  }

  /** Tells what comes before the first message. */
  private open(firstId?: number, holders: readonly Offer[] = []): void {
    const { copies, given, patience } = this;
    const heard = copies.filter((copy) => copy.heard);
    if (!this.toldTruncated && heard.every(({ truncated }) => truncated)) {
      this.toldTruncated = true;
      this.ready.push({ type: "truncated" });
    }
    if (!patience.opening) return;
    patience.opening = false;
    for (const { copy } of holders) given.noteHolders(copy, holders[0].copy);
    const leadIn = joinLeadIns(copies, firstId);
    // The ids of one share would pass for the stream's cadence.
    const told = (author: string): boolean => copies.some((copy) => copy.author === author && copy.leadIn?.ids.length);
    const partial = this.witnesses.sharing && !copies.every(({ author }) => told(author));
    const { ids, recent } = partial ? { ids: [], recent: [] } : leadIn;
    given.leadIn(ids);
    this.ready.push({ type: "lead_in", ...leadIn, ids, recent });
  }

  /** With no message to give, tells up to when none is to come. */
  private offerQuiet(): boolean {
    const { copies, witnesses, patience, quiet } = this;
    const time = quiet.asked ?? Math.max(...copies.map((copy) => copy.quiet.arrived));
    if (time <= quiet.told) return false;
    quiet.asked = time;
    const covered = !this.fetching && witnesses.cover(time, this.adjacent);
    const lackIn = ({ leadIn }: Copy): Lack =>
      !covered
        ? "everything"
        : (leadIn?.holds?.last ?? -1) > (this.given.last?.pulseId ?? -1)
          ? "something"
          : "nothing";
    this.awaited = copies.filter((copy) => copy.quiet.arrived < time && patience.lasts(copy, lackIn(copy)));
    if (this.awaited.length > 0) return false;
    this.open();
    if (this.fetching) this.ready.push(VANISHED);
    if (!covered) this.ready.push(...witnesses.takeExcuses(undefined, this.adjacent));
    const sent = copies.filter((copy) => copy.quiet.arrived >= time).map((copy) => copy.quiet.sent);
    // One twin's stalled link holds a stop up for a while only.
    this.ready.push({ type: "quiet", arrived: time, sent: Math.max(Math.min(...sent), Math.max(...sent) - LAG_MS) });
    this.fetching = null;
    this.quiet = { told: time, asked: null };
    return true;
  }
}
