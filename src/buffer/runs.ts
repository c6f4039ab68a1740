// Follows the source's pulse ids, and tells a fresh start from a lower number apart from a few stray ids.
import { StepEstimate } from "../bsread/step.js";
import { WildIdFilter } from "../bsread/wild-ids.js";

/**
 * A step back by no more than this many messages is a stumble. One further back, or to the run's first id,
 * begins a new run, which is final after this many messages. Until then, a leap back to the old ids undoes it.
 */
export const SETTLING = 16;

interface Step {
  seq: number;
  pulseId: number;
}

export class RunTracker {
  private first = Number.NEGATIVE_INFINITY;
  /** Ids that have fallen below the run, and may yet return to it. */
  private departure: (Step & { last: number; count: number }) | null = null;
  private readonly steps = new StepEstimate(256);
  private readonly filter: WildIdFilter<Step>;

  /** `run` is the seq at which the run began, and `high` its highest believable id, or -1. */
  constructor(
    public run: number,
    public high: number,
  ) {
    this.filter = new WildIdFilter(high < 0 ? null : high);
  }

  /** Where a new run seems to have begun that is not final yet. */
  get unsettled(): number | null {
    return this.departure && this.departure.count > 1 ? this.departure.seq : null;
  }

  add(seq: number, pulseId: number): void {
    for (const step of this.filter.offer({ seq, pulseId }).trusted) this.follow(step);
  }

  private follow({ seq, pulseId }: Step): void {
    const { departure, high } = this;
    const { step } = this.steps;
    this.steps.add(pulseId);
    if (high < 0) this.first = pulseId;
    const leapsBack = departure !== null && pulseId >= high && pulseId - departure.last > step;
    if (departure && pulseId >= departure.last && !leapsBack) {
      departure.last = pulseId;
      if (++departure.count < SETTLING) return;
      this.run = departure.seq;
      this.first = departure.pulseId;
      this.high = pulseId;
      this.departure = null;
    } else if (pulseId >= high || (pulseId >= high - SETTLING * step && pulseId > this.first)) {
      this.high = Math.max(high, pulseId);
      this.departure = null;
    } else {
      this.departure = { seq, pulseId, last: pulseId, count: 1 };
    }
  }
}
