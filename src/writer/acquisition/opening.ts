// The first events of a stream that starts by time beside others. They are held until the streams have agreed on
// their first id, since this one may then have to begin with messages from before that time.
import { ownBytes } from "../../bsread/packed.js";
import { discard, type Feed, type FeedEvent, type MessageEvent, type Wanted } from "../../feeds/feed.js";

const MOST = { events: 6000, bytes: 256 * 2 ** 20 };

const isOnLine = (event: FeedEvent): event is MessageEvent => event.type === "message" && !event.stray;
const bytesOf = (event: FeedEvent): number => (event.type === "message" ? ownBytes(event.message.packed) : 0);

export class Opening {
  /** The first id from the start on. Null if the range ended without one, and undefined until either is known. */
  first?: number | null;
  /** The highest id before that. */
  before: number | null = null;
  private events: FeedEvent[] = [];
  private bytes = 0;
  private whole = true;
  private readonly times = {
    start: Number.POSITIVE_INFINITY,
    stop: Number.POSITIVE_INFINITY,
    halt: Number.POSITIVE_INFINITY,
  };

  get full(): boolean {
    return this.events.length > MOST.events || this.bytes > MOST.bytes;
  }

  hold(event: FeedEvent): void {
    const { times } = this;
    this.events.push(event);
    this.bytes += bytesOf(event);
    if (event.type === "mark") times[event.label] = event.time;
    if (this.first !== undefined) return;
    if (event.type === "lead_in") this.before = event.ids.at(-1) ?? null;
    else if (event.type === "quiet" && event.sent >= Math.min(times.stop, times.halt)) this.first = null;
    else if (isOnLine(event) && event.latest < times.start) this.before = event.pulseId;
    else if (isOnLine(event)) this.first = event.pulseId || null;
  }

  next(): FeedEvent | undefined {
    const event = this.events.shift();
    this.bytes -= event ? bytesOf(event) : 0;
    this.whole &&= event === undefined || event.type === "mark";
    return event;
  }

  /** Whether the buffer holds messages from this id on that came before those that are held here. */
  lacks(pulseId: number): boolean {
    return this.whole && this.events.some((event) => event.type === "lead_in" && (event.ids.at(-1) ?? -1) >= pulseId);
  }

  /** Reads from an earlier id up to the first from the start on, in place of what is held from before that. */
  async *earlier(feed: Feed, pulseId: number, wanted: Wanted): AsyncGenerator<FeedEvent> {
    const first = this.first ?? (this.before ?? 0) + 1;
    const joint = this.events.find((event): event is MessageEvent => isOnLine(event) && event.pulseId >= first);
    const waiting: FeedEvent[] = [];
    feed.open({ pulseId }, wanted);
    for (let event = await feed.next(), begun = false; event && event.type !== "quiet"; event = await feed.next()) {
      waiting.push(event);
      if (!isOnLine(event)) continue;
      // A message that came after the joint is of a later epoch, which has the same ids again.
      const reached = event.pulseId >= first || event.arrival > (joint?.arrival ?? Number.POSITIVE_INFINITY);
      if (reached) discard(waiting.splice(begun ? -1 : 0));
      else if (!begun) this.dropBefore(joint);
      begun = true;
      yield* waiting.splice(0);
      if (reached) return;
    }
    discard(waiting);
  }

  private dropBefore(joint: FeedEvent | undefined): void {
    const early = this.events.splice(0, joint ? this.events.indexOf(joint) : this.events.length);
    discard(early);
    this.events.unshift(...early.filter(({ type }) => type === "mark" || type === "truncated"));
  }
}
