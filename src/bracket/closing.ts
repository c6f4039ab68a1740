// A stream has passed its stop. This knows what may still come that matters, and so when the reading can end.
import { judge } from "../account/judge.js";
import type { Survey } from "../account/survey.js";
import type { Fate } from "../timeline/line.js";

/** How long after passing the stop a hole just before it may still be filled, and how near it that hole has to be. */
const LATECOMERS = { ms: 800, ids: 32, steps: 4 };
/** This many messages are enough for a new cadence to show that it lasts. */
export const EVIDENCE_MESSAGES = 64;

export interface ClosingSetup {
  survey: Survey;
  /** The range, and the time at which its stop was passed. */
  firstId: number;
  lastId: number;
  now: number;
  /** Whether the stream has sent any id twice. */
  repeats: boolean;
  /** Whether messages can be read beyond the stop without taking them from anyone. */
  readsAhead: boolean;
}

export class Closing {
  readonly lastId: number;
  /** A hole just before the stop may yet be filled, as in 96 99 97 98. */
  private latecomers: boolean;
  /** The last id may come in another message. */
  private repeat: boolean;
  /** How many more of the messages that the buffer holds are read, as they may show that holes are a new cadence. */
  private evidence: number;

  constructor(private readonly setup: ClosingSetup) {
    const { survey, lastId, readsAhead } = setup;
    this.lastId = lastId;
    this.latecomers = this.hasHoleNearStop();
    this.repeat = lastId > 0 && survey.high === lastId;
    const unsettled = ["none", "guess"].includes(survey.cadence?.basis ?? "");
    const doubtful = readsAhead && (unsettled || this.hasHoleFrom(survey.idBefore(EVIDENCE_MESSAGES)));
    this.evidence = doubtful ? EVIDENCE_MESSAGES : 0;
  }

  get over(): boolean {
    return !this.latecomers && !this.repeat && this.evidence === 0;
  }

  /** Call it after the message was surveyed. Returns whether it still belongs to the range. */
  takes(pulseId: number, fate: Fate): boolean {
    const awaited = fate === "late" ? this.latecomers : fate === "repeat" && this.repeat && pulseId === this.lastId;
    if (fate === "next") this.repeat = false;
    if (fate === "late") this.latecomers &&= this.hasHoleNearStop();
    if (this.evidence > 0) this.evidence--;
    return awaited && pulseId <= this.lastId;
  }

  /** With `quiet`, all that had arrived by this time has been read. */
  passTime(now: number, quiet: boolean): void {
    const overdue = now >= this.setup.now + LATECOMERS.ms;
    if (overdue) this.latecomers = false;
    if (overdue || (quiet && !this.setup.repeats)) this.repeat = false;
    if (quiet) this.evidence = 0;
  }

  private hasHoleNearStop(): boolean {
    const period = this.setup.survey.cadence?.pattern?.period ?? 1;
    return this.hasHoleFrom(this.lastId - Math.max(LATECOMERS.ids, LATECOMERS.steps * period));
  }

  /** Only what the source has not sent can come later, or be its new cadence. What was lost on the way cannot. */
  private hasHoleFrom(pulseId: number): boolean {
    const { survey, firstId, lastId } = this.setup;
    const { holes } = judge(survey.account({ id: Math.max(firstId, pulseId) }, { id: lastId }));
    return holes.some(({ cause }) => cause === "source" || cause === "stray");
  }
}
