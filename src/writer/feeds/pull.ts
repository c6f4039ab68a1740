// The feed from any PUSH source. It has no memory and no clock but the main headers'.
import { MessageParser, seconds } from "../../bsread/message.js";
import { pack } from "../../bsread/packed.js";
import { Signal, within } from "../../system/signal.js";
import type { Address } from "../../transport/address.js";
import { type LinkEvent, OVERSIZED, StreamInput } from "../../transport/input.js";
import { type Feed, type FeedEvent, type MarkLabel, type Moment, messageEvent, type Point } from "./feed.js";

const POLL_MS = 50;
const QUEUED_MESSAGES = 16;
const UNREACHED_MS = 3000;
/** After this long a silence, messages stamped this long ago are no longer expected. */
const LATENCY_MS = 500;
const BREAK: FeedEvent = { type: "loss", interruptions: 1, cause: "the connection to the source broke" };

export class PullFeed implements Feed {
  readonly transport = "pull";
  private readonly input: StreamInput;
  private readonly parser = new MessageParser();
  private readonly linked = new Signal();
  private events: FeedEvent[] = [];
  /** The message that was last handed out, until another event is asked for. */
  private last: FeedEvent | null = null;
  private silentMs = 0;
  private paused = false;
  private broken = false;
  /** Before how many of the coming messages a break may lie. */
  private suspects = 0;

  constructor(
    address: Address,
    private readonly warn: (text: string) => void,
  ) {
    this.input = new StreamInput(address, {
      mode: "pull",
      queue: QUEUED_MESSAGES,
      timeoutMs: POLL_MS,
      onLink: (event) => this.onLink(event),
    });
    void within(UNREACHED_MS, this.reached()).then(
      (reached) => reached || warn("nothing answers there; waiting for it"),
    );
  }

  /** Resolves once the source has answered, or the feed is closed. */
  async reached(): Promise<void> {
    while (!this.input.connected && !this.input.closed && !this.broken) await this.linked.wait();
  }

  async open(start: Point): Promise<void> {
    // The message that ended the acquisition before may be the first of this one.
    if (this.paused && this.last) this.events.unshift(this.last);
    this.paused = false;
    if ("moment" in start) await this.mark("start", start.moment);
  }

  async mark(label: MarkLabel, at: Moment): Promise<void> {
    this.events.unshift({ type: "mark", label, time: at.wall });
  }

  async next(): Promise<FeedEvent | null> {
    this.last = null;
    while (!this.paused && !this.input.closed) {
      const event = this.events.shift();
      if (event?.type === "message") this.last = event;
      if (event) return event;
      const frames = await this.input.receive();
      this.silentMs = frames ? 0 : this.silentMs + POLL_MS;
      const received =
        frames &&
        messageEvent(
          this.parser,
          () => pack(frames),
          ({ timestamp }) => (timestamp ? 1000 * seconds(timestamp) : Date.now()),
        );
      if (received && this.suspects-- > 0) this.events.push(BREAK);
      if (received) this.events.push(received);
      if (!frames) this.noteSilence();
    }
    return null;
  }

  /** Ends the reading as `close` does, but keeps the connection and its messages for the next `open`. */
  pause(): void {
    this.paused = true;
  }

  close(): void {
    this.input.close();
    this.linked.notify();
  }

  /** A break is reported once all that came before it has been read, so that it falls between the right pulses. */
  private noteSilence(): void {
    if (this.broken || this.suspects > 0) this.events.push(BREAK);
    this.broken = false;
    this.suspects = 0;
    if (this.silentMs >= LATENCY_MS) this.events.push({ type: "quiet", time: Date.now() - LATENCY_MS });
  }

  private onLink(event: LinkEvent): void {
    if (event === "disconnected") this.broken = true;
    if (event === "connected" && this.broken) {
      // Messages from before the break are still queued. It counts wherever their ids do not follow on.
      this.suspects = QUEUED_MESSAGES + 2;
      this.broken = false;
    }
    if (event === "oversized")
      this.events.push({ type: "loss", malformed: 1, cause: `dropped a message: ${OVERSIZED}` });
    if (event === "mismatch")
      this.warn("what answers there is no PUSH source; a PUB source needs a buffer with --mode sub");
    this.linked.notify();
  }
}
