// A stream's step: the usual distance between its pulse ids. It is 1 at 100 Hz and 10 at 10 Hz.
import { MAX_JUMP } from "./limits.js";

const MAX_DISTANCES = 64;

export const isUsableId = (pulseId: number): boolean => Number.isSafeInteger(pulseId) && pulseId >= 0;
export const isNear = (pulseId: number, other: number): boolean => Math.abs(pulseId - other) <= MAX_JUMP;

/** How many pulses a stream of this step leaves out between two ids that lie `distance` apart. */
export const missingBetween = (distance: number, step: number): number => Math.max(0, Math.ceil(distance / step) - 1);

export class StepEstimate {
  /** The most frequent distance so far, the smaller of equals; 1 until there is one. */
  step = 1;
  private readonly counts = new Map<number, number>();
  private previous = Number.NaN;

  /** With a finite `memory`, in messages, the estimate follows a change of rate. */
  constructor(private readonly memory = Number.POSITIVE_INFINITY) {}

  add(pulseId: number): void {
    const distance = pulseId - this.previous;
    this.previous = pulseId;
    if (!(distance > 0 && distance <= MAX_JUMP)) return;
    const count = (this.counts.get(distance) ?? 0) + 1;
    this.counts.set(distance, count);
    const best = this.counts.get(this.step) ?? 0;
    if (count > best || (count === best && distance < this.step)) this.step = distance;
    if (count < this.memory && this.counts.size <= MAX_DISTANCES) return;
    for (const [key, value] of this.counts) {
      if (value < 2) this.counts.delete(key);
      else this.counts.set(key, Math.floor(value / 2));
    }
  }
}
