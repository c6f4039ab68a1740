// Keeps count of how the stream behaves: its rate, its pulse ids, its headers and its clock.
import type { Channel } from "../../bsread/channel.js";
import { type Message, seconds } from "../../bsread/message.js";
import { isNear, isUsableId, missingBetween, StepEstimate } from "../../bsread/step.js";
import { Rate } from "../../system/rate.js";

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

export class StreamWatch {
  readonly counts = Object.fromEntries(STREAM_COUNTS.map((name) => [name, 0])) as StreamCounts;
  readonly rate = new Rate();
  readonly steps = new StepEstimate(256);
  /** Messages a second over the last minutes, oldest first. */
  readonly rates: number[] = [];
  connected = false;
  /** On the steady clock. */
  lastMessageAt: number | null = null;
  /** How far, in seconds, the last main header's time lay behind its arrival. */
  clockOffset: number | null = null;
  private previous: number | null = null;
  private channels: readonly Channel[] | null = null;
  private sampled = { at: performance.now(), messages: 0 };

  /** Whether messages are coming, allowing for a slow stream's step. */
  get alive(): boolean {
    const patienceMs = Math.max(2000, 30 * this.steps.step);
    return this.connected && this.lastMessageAt !== null && performance.now() - this.lastMessageAt < patienceMs;
  }

  get state(): "receiving" | "silent" | "disconnected" {
    return this.alive ? "receiving" : this.connected ? "silent" : "disconnected";
  }

  add({ pulseId, timestamp, channels }: Message): void {
    const { counts } = this;
    counts.messages++;
    this.lastMessageAt = performance.now();
    this.rate.add(1, this.lastMessageAt);
    this.clockOffset = timestamp && Date.now() / 1000 - seconds(timestamp);
    if (this.channels && channels !== this.channels) counts.header_changes++;
    this.channels = channels;
    this.steps.add(pulseId);
    const previous = this.previous;
    this.previous = pulseId;
    if (previous === null) return;
    if (!isUsableId(pulseId) || !isNear(pulseId, previous)) counts.pulse_id_jumps++;
    else if (pulseId === previous) counts.repeated_pulse_ids++;
    else if (pulseId < previous) counts.backward_pulse_ids++;
    else if (pulseId - previous > this.steps.step) {
      counts.gaps++;
      counts.missing_pulses += missingBetween(pulseId - previous, this.steps.step);
    }
  }

  /** Call it once a second. */
  sample(): void {
    const now = { at: performance.now(), messages: this.counts.messages };
    this.rates.push(Math.round((1000 * (now.messages - this.sampled.messages)) / (now.at - this.sampled.at)));
    if (this.rates.length > HISTORY_SECONDS) this.rates.shift();
    this.sampled = now;
  }
}
