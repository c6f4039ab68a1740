// Follows one stream from now on, and tests a condition on each of its messages. It keeps nothing that grows, as it may
// run for weeks.

import type { MishapCounts } from "../../account/mishap.js";
import { objectionReasons } from "../../account/words.js";
import { ArrayAdapter } from "../../bsread/array.js";
import type { Channel } from "../../bsread/channel.js";
import { release } from "../../bsread/memory.js";
import { type Message, valueFrame } from "../../bsread/message.js";
import { FrameIndex } from "../../bsread/packed.js";
import { discard, type Feed, type FeedEvent, type MessageEvent } from "../../feeds/feed.js";
import type { Lease, Source } from "../../feeds/source.js";
import type { Named } from "../../request/channel-filter.js";
import { type Moment, moment } from "../../request/range.js";
import { UserError } from "../../system/errors.js";
import { localIso } from "../../system/times.js";
import { Line, type Placed, type Sighting } from "../../timeline/line.js";
import { Pace } from "../../timeline/pace.js";
import { PULSE_MS } from "../../timeline/pattern.js";
import { valueIn } from "../../values/value.js";
import type { AcquisitionOptions } from "../../writer/options.js";
import { Doubts, MissedPulses } from "./blind-times.js";
import type { Condition } from "./condition.js";

/** Ids that advance at this many a second are taken to be the machine's. */
const MACHINE_PACE = { least: 80, most: 125 };
/** How long it may take to catch up at the end: with a buffer that is there, and with one that is gone. */
const CATCH_UP_MS = { usually: 5000, gone: 1000 };
const POLL_MS = 50;

/** A message that had a number for the condition. */
export interface Tested {
  pulseId: number;
  met: boolean;
  /** Whether it is a twin's, and differs from the message that was tested for this pulse. */
  rival: boolean;
  /** When it reached the buffer. */
  at: Moment;
  /** The lowest id that is of its epoch. Null if its id does not count the machine's pulses, so that it tells no time. */
  idsFrom: number | null;
}

export interface Onlooker {
  onTested(tested: Tested): void;
  /** Hears whenever the stream's channels may have changed. */
  onChannels(): void;
  onMissed(text: string): void;
  /** Hears how far back the buffer reaches when the watch begins. */
  onReach(ms: number): void;
}

type Outcome = { pulseId: number; met: boolean | null; latest: number; array: boolean };
type Seen = Sighting & Outcome & { mishaps: MishapCounts[] };

const frames = new FrameIndex();

export class Watch {
  /** Its channels. Null until the stream has told them. */
  listed: readonly Named[] | null = null;
  /** Whether it has ever listed the condition's channel. */
  hasChannel = false;
  private readonly lease: Lease;
  private feed: Feed | null = null;
  private readonly line = new Line<Seen>();
  private readonly adapter: ArrayAdapter;
  private epoch: { number: number | null; missed: MissedPulses; pace: Pace };
  /** The start in the feed's time. */
  private startTime = Number.POSITIVE_INFINITY;
  /** The end in the feed's time, and up to when all messages have come. */
  private haltTime = Number.POSITIVE_INFINITY;
  private reached = Number.NEGATIVE_INFINITY;
  private halt: { at: Moment; polling: NodeJS.Timeout } | null = null;
  private ended = false;
  private readonly picks = (name: string): boolean => [name, `${name}@${this.stream}`].includes(this.condition.channel);
  private readonly tell = (text: string): void => {
    if (this.hasChannel) this.onlooker.onMissed(text);
  };
  private readonly doubts = new Doubts(this.tell);
  private found: { channels: readonly Channel[]; index: number } = { channels: [], index: -1 };
  /** What has gone wrong since the last message. */
  private mishaps: MishapCounts[] = [];
  private lastTestedAt = 0;

  constructor(
    private readonly source: Source,
    private readonly stream: number,
    private readonly condition: Condition,
    private readonly start: Moment,
    private readonly options: AcquisitionOptions,
    private readonly onlooker: Onlooker,
  ) {
    this.lease = source.lease();
    this.adapter = new ArrayAdapter(options.array_name, options.header_values ?? []);
    this.epoch = this.newEpoch(null);
  }

  /** The highest id so far. */
  get high(): number | undefined {
    return this.line.tip?.high;
  }

  /** Resolves after `end`. */
  async run(): Promise<void> {
    const feed = await this.lease.feed;
    if (feed?.transport === "pull")
      throw new UserError(`--when needs the past of a buffer, and ${this.source.address.url} has no replay port`);
    this.feed = feed;
    feed?.describe?.({ file: "no file yet", range: `waiting for ${this.condition.text}`.slice(0, 100) });
    feed?.open({ moment: this.start }, { sieve: { origin: 0, step: 1 }, picks: this.picks });
    if (this.halt) feed?.mark("halt", this.halt.at);
    for (let event = await feed?.next(); event; event = await feed?.next()) {
      this.handle(event);
      if (this.reached > this.haltTime) this.end();
    }
    this.lease.giveBack([]);
  }

  /** Call it about once a second. */
  look(): void {
    this.feed?.poll(false);
    this.epoch.missed.look(performance.now() - this.lastTestedAt > 1000);
    this.doubts.look(false);
  }

  /** Ends once all that had reached the buffer by this moment has been tested. */
  haltAt(at: Moment): void {
    if (this.ended || this.halt) return;
    let waitedMs = 0;
    const polling = setInterval(() => {
      waitedMs += POLL_MS;
      if (waitedMs >= CATCH_UP_MS[(this.feed?.refused ?? true) ? "gone" : "usually"]) this.end();
      else this.feed?.poll(false);
    }, POLL_MS);
    this.halt = { at, polling };
    this.feed?.mark("halt", at);
    this.feed?.poll(false);
  }

  /** Ends at once. The messages whose ids are still undecided are tested too. */
  end(): void {
    if (this.ended) return;
    const { halt, start } = this;
    this.ended = true;
    clearInterval(halt?.polling);
    this.lease.end();
    this.place(this.line.settle());
    this.epoch.missed.look(true);
    this.doubts.look(true);
    if (!halt || this.reached > this.haltTime || (this.listed && !this.hasChannel)) return;
    const since = Math.min(halt.at.wall, start.wall + Math.max(0, this.reached - this.startTime));
    this.onlooker.onMissed(`the pulses from ${localIso(since)} to ${localIso(halt.at.wall)} had not come by the end`);
  }

  private newEpoch(number: number | null): Watch["epoch"] {
    return { number, missed: new MissedPulses(this.options.cadence, this.tell), pace: new Pace() };
  }

  private handle(event: FeedEvent): void {
    if (event.type === "message" || event.type === "quiet")
      this.reached = Math.max(this.reached, event.type === "quiet" ? event.arrived : event.latest);
    if (event.type === "message" && event.latest <= this.haltTime) this.receive(event);
    else if (event.type === "quiet") this.place(this.line.passTime(event.arrived));
    else if (event.type === "mark") this[event.label === "halt" ? "haltTime" : "startTime"] = event.time;
    else if (event.type === "objection") this.doubts.add(event.kind, objectionReasons([event])[0]);
    else if (event.type === "variant") this.dispute(event.message, event.names);
    else if (event.type === "loss") this.mishaps.push(event);
    else if (event.type === "break") this.mishaps.push({ breaks: 1 });
    else if (event.type === "lead_in") {
      this.line.leadIn(event.ids, event.recent.at(-1)?.[1] ?? 0);
      for (const pulseId of event.ids) this.epoch.missed.add(pulseId, false);
      for (const [pulseId, arrival] of event.recent) this.epoch.pace.add({ pulseId, arrival });
      if (event.holds) this.onlooker.onReach((event.holds.last - event.holds.first) * PULSE_MS);
    } else discard([event]);
  }

  private receive({ message: received, pulseId, arrival, latest, stray }: MessageEvent): void {
    const array = received.kind === "array";
    const message = array ? this.adapter.adapt(received) : received;
    const seen = { pulseId, arrival, latest, array, met: this.test(message), mishaps: this.mishaps.splice(0) };
    release(message.packed);
    this.place([...this.line.passTime(arrival), ...this.line.offer(seen, stray)]);
  }

  private dispute(received: Message, names: string[]): void {
    const message = received.kind === "array" ? this.adapter.adapt(received) : received;
    const [words] = objectionReasons([{ kind: "twins", names, number: message.pulseId }]);
    this.doubts.add("rival", words);
    const met = this.test(message);
    release(message.packed);
    // It comes without a time, soon after the message that it differs from.
    const seen = { pulseId: message.pulseId, met, latest: this.reached, array: received.kind === "array" };
    if (this.reached <= this.haltTime) this.report(seen, "rival");
  }

  private test(message: Message): boolean | null {
    const { channels, listed = channels } = message;
    if (listed !== this.listed && listed.length > 0) {
      this.listed = listed;
      this.hasChannel ||= listed.some(({ name }) => this.picks(name));
      this.onlooker.onChannels();
    }
    if (channels !== this.found.channels)
      this.found = { channels, index: channels.findIndex(({ name }) => this.picks(name)) };
    const { index } = this.found;
    const channel = channels[index];
    if (!channel) return null;
    frames.load(message.packed);
    const value = valueIn(frames.frame(valueFrame(message, index)), channel);
    if (value === null) this.doubts.add("undecodable", `the value of pulse ${message.pulseId} could not be decoded`);
    return value === null || value === undefined ? null : this.condition.test(value, channel.type);
  }

  private place(placed: readonly Placed<Seen>[]): void {
    for (const { message, fate, epoch, turn } of placed) {
      const { pulseId, latest } = message;
      if (fate !== "stray" && (turn === "return" || epoch !== (this.epoch.number ?? epoch))) {
        this.epoch.missed.look(true);
        this.epoch = this.newEpoch(epoch);
      }
      if (fate !== "stray") this.epoch.number = epoch;
      const { missed, pace } = this.epoch;
      for (const mishap of message.mishaps) missed.blame(mishap);
      if (fate === "next" || fate === "late") missed.add(pulseId, latest >= this.startTime);
      if (fate === "next") pace.add(message);
      this.lastTestedAt = performance.now();
      this.report(message, fate);
    }
  }

  private report(seen: Outcome, fate: Placed<Seen>["fate"] | "rival"): void {
    const { pulseId, met, latest } = seen;
    if (latest < this.startTime || met === null) return;
    const at = moment(this.start.steady + latest - this.startTime - performance.now());
    const idsFrom = fate === "stray" ? null : this.idsFrom(seen);
    this.onlooker.onTested({ pulseId, met, rival: fate === "rival", at, idsFrom });
  }

  private idsFrom({ pulseId, array }: Outcome): number | null {
    const perSecond = this.epoch.pace.idsIn(1000);
    const counts = perSecond === null ? !array : perSecond >= MACHINE_PACE.least && perSecond <= MACHINE_PACE.most;
    const { tip } = this.line;
    return !counts || pulseId === 0 || !tip ? null : tip.epoch > 0 ? tip.first : 0;
  }
}
