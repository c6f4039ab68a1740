// Keeps one stream in step with the others of its acquisition. It stands between the feed and the reader, holds events
// back while the streams agree on an end that is a time, and gives the bracket the id that they have agreed on.

import { type Bracket, sentAfter, type TimeBound, timeBoundOf } from "../../bracket/bracket.js";
import type { FeedEvent, MessageEvent, Wanted } from "../../feeds/feed.js";
import type { Lease } from "../../feeds/source.js";
import type { Agreement, Party } from "./agreement.js";
import { Opening } from "./opening.js";

/** Streams that are this many ids apart at one time are worth a warning. */
const LAG_IDS = 10;

export interface Reader extends Party {
  readonly bracket: Bracket<MessageEvent>;
  readonly wanted: Wanted;
  next(): Promise<FeedEvent | null>;
  handle(event: FeedEvent): void;
  /** Decides the messages whose ids have yet to prove themselves. */
  settle(): void;
  /** Waits without counting the time as the stream's silence. By default, for room in the file's queue. */
  pause(wait?: Promise<unknown>): Promise<void> | undefined;
  /** A further connection, which ends with the reading. */
  lease(): Lease;
}

export class InStep {
  /** Null unless the stop is a time, and is yet to be agreed on. */
  stopAgreement: Agreement | null = null;
  private readonly opening = new Opening();
  /** The event that would take the stream past its stop, while the others are awaited. */
  private atStop: { event: FeedEvent; stop: TimeBound; own: number | null; agreement: Agreement } | null = null;
  private agreedStop?: number;

  constructor(private readonly reader: Reader) {}

  /** Hands all events on, and resolves when the feed has ended. */
  async read(startAgreement: Agreement | null): Promise<void> {
    const { reader, opening } = this;
    if (startAgreement) await this.agreeOnStart(startAgreement);
    for (let event = opening.next() ?? (await reader.next()); event; event = opening.next() ?? (await reader.next())) {
      if (event.type === "mark" && event.label === "stop") Object.assign(event, { agreed: this.agreedStop });
      if (this.stopAgreement && this.reachesStop(event, this.stopAgreement))
        await reader.pause(this.atStop?.agreement.reached);
      else reader.handle(event);
      this.passStop();
      const pause = reader.pause();
      if (pause) await pause;
    }
    this.stopAgreement?.say(reader, null);
  }

  /** Hands on all that is held back, as the reading is about to end. */
  flush(): void {
    this.passStop();
    for (let event = this.opening.next(); event; event = this.opening.next()) this.reader.handle(event);
  }

  private async agreeOnStart(agreement: Agreement): Promise<void> {
    const { opening, reader } = this;
    const { bracket } = reader;
    for (let event = await reader.next(); event; event = await reader.next()) {
      opening.hold(event);
      // While the start is still ahead, the oldest messages give way.
      while (opening.full && opening.first === undefined) reader.handle(opening.next() as FeedEvent);
      if (opening.first === undefined) continue;
      agreement.say(reader, opening.first);
      if (opening.full) agreement.decide();
      if (agreement.decided) break;
    }
    agreement.say(reader, null);
    const agreed = agreement.idFor(opening.first ?? opening.before);
    if (agreed === undefined || bracket.done) return;
    (bracket.start as TimeBound).agreed = agreed;
    const ahead = (opening.before ?? 0) + 1 - agreed;
    if (ahead >= LAG_IDS) agreement.whoSaid(agreed)?.warn(`it lags ${ahead} pulses behind ${reader.url}`);
    if (opening.lacks(agreed)) await this.readEarlier(agreed);
  }

  private async readEarlier(pulseId: number): Promise<void> {
    const { reader, opening } = this;
    const lease = reader.lease();
    const feed = await lease.feed;
    for await (const event of feed ? opening.earlier(feed, pulseId, reader.wanted) : []) {
      reader.handle(event);
      await reader.pause();
    }
    lease.end();
    lease.giveBack([]);
  }

  /** If the event would take the stream past its stop, it is held back, and the stream says how far it has come. */
  private reachesStop(event: FeedEvent, agreement: Agreement): boolean {
    const { bracket } = this.reader;
    const marked = event.type === "mark" && event.label === "stop";
    const stop = marked ? event : timeBoundOf(bracket.stop);
    if (!stop) return false;
    const later = event.type === "message" ? sentAfter(event, stop) : event.type === "quiet" && event.sent >= stop.time;
    if (!later && !(marked && bracket.highAt(stop) < bracket.epoch.high)) return false;
    // Ids that have just started again are the ones at which the stream is.
    if (later) this.reader.settle();
    const own = bracket.highAt(stop) > 0 ? bracket.highAt(stop) : null;
    this.atStop = { event, stop, own, agreement };
    this.stopAgreement = null;
    agreement.say(this.reader, own);
    return true;
  }

  private passStop(): void {
    if (!this.atStop) return;
    const { reader } = this;
    const { event, stop, own, agreement } = this.atStop;
    this.atStop = null;
    this.agreedStop = agreement.idFor(own);
    stop.agreed = this.agreedStop;
    const behind = (stop.agreed ?? 0) - (own ?? Number.POSITIVE_INFINITY);
    if (behind >= LAG_IDS && reader.bracket.lags)
      reader.warn(`it lags ${behind} pulses behind ${agreement.whoSaid(stop.agreed)?.url}`);
    reader.handle(event);
  }
}
