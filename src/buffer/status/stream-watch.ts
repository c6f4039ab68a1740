// Keeps count of how the stream behaves: its rate, its pulse ids, its headers and its clock.
import type { Channel } from "../../bsread/channel.js";
import { type Message, seconds } from "../../bsread/message.js";
import { Rate } from "../../system/rate.js";
import type { Hole, Tally } from "../../timeline/holes.js";
import type { Placed, Sighting } from "../../timeline/line.js";
import { stepOf } from "../../timeline/pattern.js";
import { Survey } from "../../timeline/survey.js";
import type { Outage } from "../outages.js";

export const STREAM_COUNTS = [
  "messages",
  "gaps",
  "missing_pulses",
  "repeated_pulse_ids",
  "backward_pulse_ids",
  "pulse_id_jumps",
  "header_changes",
] as const;
export type StreamCounts = Record<(typeof STREAM_COUNTS)[number], number>;

const HISTORY_SECONDS = 300;
const KEPT_SHEETS = 8;

export class StreamWatch {
  private readonly counted = Object.fromEntries(STREAM_COUNTS.map((name) => [name, 0])) as StreamCounts;
  readonly rate = new Rate();
  /** Messages a second over the last minutes, oldest first. */
  readonly rates: number[] = [];
  connected = false;
  /** On the steady clock. */
  lastMessageAt: number | null = null;
  /** How far, in seconds, the last main header's time lay behind its arrival. */
  clockOffset: number | null = null;
  private survey = new Survey();
  private epoch: number | null = null;
  private previous = -1;
  private channels: readonly Channel[] | null = null;
  private sampled = { at: performance.now(), messages: 0 };

  /** The holes can fall again, when a latecomer fills one or what seemed holes turns out to be a new cadence. */
  get counts(): StreamCounts {
    const { counted } = this;
    const { holes, missing } = this.survey.tallyWithin();
    return { ...counted, gaps: counted.gaps + holes, missing_pulses: counted.missing_pulses + missing };
  }

  /** The newest holes from this id on, of those that are still remembered. */
  holesFrom(pulseId: number, most: number): Hole[] {
    const { first = 0, last = 0 } = this.survey.extent ?? {};
    return this.survey.holes(Math.max(first, pulseId), last).slice(-most);
  }

  get step(): number {
    return stepOf(this.survey.pattern);
  }

  /** Whether messages are coming, allowing for a slow stream's step. */
  get alive(): boolean {
    const patienceMs = Math.max(2000, 30 * this.step);
    return this.connected && this.lastMessageAt !== null && performance.now() - this.lastMessageAt < patienceMs;
  }

  get state(): "receiving" | "silent" | "disconnected" {
    return this.alive ? "receiving" : this.connected ? "silent" : "disconnected";
  }

  add({ timestamp, channels }: Message): void {
    const counts = this.counted;
    counts.messages++;
    this.lastMessageAt = performance.now();
    this.rate.add(1, this.lastMessageAt);
    this.clockOffset = timestamp && Date.now() / 1000 - seconds(timestamp);
    if (this.channels && channels !== this.channels) counts.header_changes++;
    this.channels = channels;
  }

  /** Takes in what the timeline has made of a message. */
  place({ message: { pulseId }, fate, epoch, turn }: Placed<Sighting>, after: Outage["cause"] | null): void {
    const counts = this.counted;
    if (fate === "stray" || turn) counts.pulse_id_jumps++;
    if (after || fate === "stray")
      this.survey.blame({
        restarts: Number(after === "restart"),
        breaks: Number(after === "link"),
        strays: Number(fate === "stray"),
      });
    if (fate === "stray") return;
    if (pulseId === this.previous) counts.repeated_pulse_ids++;
    else if (pulseId < this.previous) counts.backward_pulse_ids++;
    this.previous = pulseId;
    if (epoch !== this.epoch || turn === "return") {
      this.addHoles(this.survey.tallyWithin());
      this.survey = new Survey();
    }
    this.epoch = epoch;
    if (fate !== "repeat") this.survey.add(pulseId);
  }

  /** Call it once a second. */
  sample(): void {
    const now = { at: performance.now(), messages: this.counted.messages };
    this.addHoles(this.survey.forget(KEPT_SHEETS));
    this.rates.push(Math.round((1000 * (now.messages - this.sampled.messages)) / (now.at - this.sampled.at)));
    if (this.rates.length > HISTORY_SECONDS) this.rates.shift();
    this.sampled = now;
  }

  private addHoles({ holes, missing }: Tally): void {
    this.counted.gaps += holes;
    this.counted.missing_pulses += missing;
  }
}
