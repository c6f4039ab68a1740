// Keeps count of how the stream behaves: its rate, its pulse ids, its headers and its clock.

import { type Findings, judge, type Tally } from "../../account/judge.js";
import { SHEET_IDS, Survey } from "../../account/survey.js";
import type { Channel } from "../../bsread/channel.js";
import { type Message, seconds } from "../../bsread/message.js";
import { Rate } from "../../system/rate.js";
import type { Placed, Sighting } from "../../timeline/line.js";
import { stepOf } from "../../timeline/pattern.js";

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
  private readonly risen = { counts: { ...this.counted }, totals: { ...this.counted } };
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
    const { gaps, missing_pulses } = this.tally;
    return { ...counted, gaps: counted.gaps + gaps, missing_pulses: counted.missing_pulses + missing_pulses };
  }

  /** The counts for Prometheus, which takes a counter that falls for a restart. These take part only in the rises. */
  get totals(): StreamCounts {
    const { counts, risen } = this;
    for (const name of STREAM_COUNTS) risen.totals[name] += Math.max(0, counts[name] - risen.counts[name]);
    risen.counts = counts;
    return risen.totals;
  }

  /** The newest holes from this id on, of those that are still remembered. */
  holesFrom(pulseId: number, most: number): Findings["holes"] {
    const { survey } = this;
    const since = (id: number): Findings["holes"] =>
      judge(survey.account({ id: Math.max(survey.low, pulseId, id) }, { id: survey.high })).holes;
    const recent = since(survey.idBefore(SHEET_IDS));
    return (recent.length >= most ? recent : since(0)).slice(-most);
  }

  get step(): number {
    return stepOf(this.survey.cadence?.pattern ?? null);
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
  place({ message: { pulseId }, fate, epoch, turn }: Placed<Sighting>, broke: boolean): void {
    const counts = this.counted;
    if (fate === "stray" || turn) counts.pulse_id_jumps++;
    if (broke || fate === "stray") this.survey.blame({ breaks: Number(broke), strays: Number(fate === "stray") });
    if (fate === "stray") return;
    if (pulseId === this.previous) counts.repeated_pulse_ids++;
    else if (pulseId < this.previous) counts.backward_pulse_ids++;
    this.previous = pulseId;
    if (epoch !== this.epoch || turn === "return") {
      Object.assign(counts, this.counts);
      this.survey = new Survey();
    }
    this.epoch = epoch;
    if (fate !== "repeat") this.survey.add(pulseId);
  }

  /** Call it once a second. */
  sample(): void {
    const now = { at: performance.now(), messages: this.counted.messages };
    this.survey.forget(KEPT_SHEETS);
    const seconds = (now.at - this.sampled.at) / 1000;
    const rate = Math.round((now.messages - this.sampled.messages) / seconds);
    // After a stall, one sample stands for all the seconds that it took.
    this.rates.push(...new Array(Math.min(HISTORY_SECONDS, Math.max(1, Math.round(seconds)))).fill(rate));
    this.rates.splice(0, Math.max(0, this.rates.length - HISTORY_SECONDS));
    this.sampled = now;
  }

  private get tally(): Tally {
    return this.survey.tally(this.survey.low);
  }
}
