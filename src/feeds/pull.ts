// The feed from any PUSH source. It has no memory, and tells when a message was sent by its main header alone.
import type { MessageMemory } from "../bsread/memory.js";
import { MessageParser, seconds } from "../bsread/message.js";
import { type Moment, moment, type Point } from "../request/range.js";
import { within } from "../system/signal.js";
import type { Address } from "../transport/address.js";
import { Inbox, type Waiting } from "../transport/inbox.js";
import { discard, type Feed, type FeedEvent, type MarkLabel, malformed, parseOrDrop } from "./feed.js";

const POLL_MS = 50;
const UNREACHED_MS = 3000;
/** The source may be a buffer, which takes up to this long to pass a message on. */
const LATENCY_MS = 500;

export class PullFeed implements Feed {
  readonly transport = "pull";
  /** Whether it is settled that replay is not to be had. */
  chosen = false;
  private readonly inbox: Inbox;
  private readonly parser = new MessageParser();
  private readonly events: FeedEvent[] = [];
  private wasConnected = false;
  /** Since when the link has been down, as far as the events have been read. */
  private downSince: number | null = null;
  private silentMs = 0;
  private draining = false;
  private paused = false;

  constructor(address: Address, memory: MessageMemory, warn: (text: string) => void) {
    this.inbox = new Inbox(address, "pull", memory, (event) => {
      if (event.type === "connected") this.wasConnected = true;
      if (event.type === "broken") warn("the connection to the source broke");
      if (event.type !== "mismatch") return;
      warn(`what answers there is no PUSH source: ${event.cause}; a PUB source needs a buffer with --mode sub`);
    });
    void within(UNREACHED_MS, this.reached()).then(
      (reached) => reached || warn("nothing answers there; waiting for it"),
    );
  }

  get refused(): boolean {
    return !this.inbox.receiver.connected;
  }

  /** Resolves once the source has answered, or the feed is closed. */
  async reached(): Promise<void> {
    while (!this.wasConnected && !this.inbox.closed) await this.inbox.changed.wait();
  }

  open(start: Point): void {
    this.paused = false;
    this.draining = false;
    if (this.downSince !== null) this.events.push({ type: "break", since: this.downSince, until: null });
    if ("moment" in start) this.mark("start", start.moment);
  }

  mark(label: MarkLabel, at: Moment): void {
    this.events.unshift({
      type: "mark",
      label,
      time: at.wall + (label === "halt" ? LATENCY_MS : 0),
      byArrival: at.onTheClock,
    });
  }

  poll(drain: boolean): void {
    this.draining = drain;
  }

  async next(): Promise<FeedEvent | null> {
    while (!this.paused && !this.inbox.closed) {
      const event = this.events.shift();
      if (event) return event;
      const received = await this.inbox.next(POLL_MS);
      this.silentMs = received ? 0 : this.silentMs + POLL_MS;
      const next = received ? this.eventOf(received) : this.quiet();
      if (next) this.events.push(next);
    }
    return null;
  }

  /** Ends the reading as `close` does, but keeps the connection and its messages for the next `open`. */
  pause(): void {
    this.paused = true;
  }

  /** Puts back what one acquisition has read beyond its stop, for the next. */
  unread(events: readonly FeedEvent[]): void {
    const others = this.events.splice(0).filter(({ type }) => type !== "mark");
    if (this.inbox.closed) discard([...events, ...others]);
    else this.events.push(...events, ...others);
  }

  close(): void {
    this.inbox.close();
    discard(this.events.splice(0));
  }

  private eventOf(received: Waiting): FeedEvent | null {
    const { at } = received;
    if (received.type === "skipped") return malformed(received.cause);
    if (received.type !== "message") {
      this.downSince = received.type === "broken" ? at : null;
      return this.downSince === null ? null : { type: "break", since: at, until: null };
    }
    const message = parseOrDrop(this.parser, received.packed);
    if (!message || "type" in message) return message;
    const sent = message.timestamp ? 1000 * seconds(message.timestamp) : at;
    return { type: "message", message, pulseId: message.pulseId, arrival: at, earliest: sent, latest: sent };
  }

  /** One wait that has run out proves nothing, as this process may have been stalled with its socket full. */
  private quiet(): FeedEvent | null {
    if (this.silentMs < 2 * POLL_MS) return null;
    const now = moment();
    const drained = this.draining ? this.inbox.receiver.drainedAt() - now.steady + now.wall : 0;
    return { type: "quiet", arrived: now.wall, sent: Math.min(drained, now.wall - LATENCY_MS) };
  }
}
