// Tells when a trigger could not watch: at pulses that never came or were in doubt, and while its channel had no number.

import type { CadenceRule } from "../../account/due.js";
import { judge } from "../../account/judge.js";
import type { MishapCounts } from "../../account/mishap.js";
import { Survey } from "../../account/survey.js";
import { describeHole } from "../../account/words.js";
import { formatSpan } from "../../system/format.js";
import { localIso } from "../../system/times.js";

/** A channel is silent after this long without a number, and this many times its usual pause. */
const SILENCE = { ms: 2000, pauses: 5 };
/** A hole is told once this many messages have followed it, as it may yet be filled or turn out to be a new cadence. */
const HINDSIGHT_MESSAGES = 64;
const HOLES_AT_ONCE = 3;
const REPEAT_MS = 10_000;

/** The holes in one epoch of the stream. */
export class MissedPulses {
  private readonly survey: Survey;
  /** The id up to which they have been told. Null before the watch has begun. */
  private told: number | null = null;

  constructor(
    rule: CadenceRule,
    private readonly tell: (text: string) => void,
  ) {
    this.survey = new Survey(rule);
  }

  /** An id that is not `watched` is from before the watch. */
  add(pulseId: number, watched: boolean): void {
    this.survey.add(pulseId);
    if (watched) this.told ??= pulseId;
  }

  blame(mishap: MishapCounts): void {
    this.survey.blame(mishap);
  }

  /** With `all`, no more hindsight is waited for. */
  look(all: boolean): void {
    const { survey, told } = this;
    const last = all ? survey.high : survey.idBefore(HINDSIGHT_MESSAGES);
    if (told === null || last <= told) return;
    const { holes } = judge(survey.account({ id: told }, { id: last }));
    for (const hole of holes.slice(0, HOLES_AT_ONCE)) this.tell(describeHole(hole));
    if (holes.length > HOLES_AT_ONCE) this.tell(`${holes.length - HOLES_AT_ONCE} more holes up to pulse ${last}`);
    this.told = last;
    survey.forget(2);
  }
}

/** Troubles that may come with every pulse. The first of a kind is told at once, and those that follow are summed up. */
export class Doubts {
  private readonly kinds = new Map<string, { toldAt: number; count: number; last: string }>();

  constructor(private readonly tell: (text: string) => void) {}

  add(kind: string, text: string): void {
    const known = this.kinds.get(kind);
    if (known) Object.assign(known, { count: known.count + 1, last: text });
    else {
      this.kinds.set(kind, { toldAt: performance.now(), count: 0, last: text });
      this.tell(text);
    }
  }

  look(all: boolean): void {
    for (const [kind, { toldAt, count, last }] of this.kinds) {
      if (!all && performance.now() - toldAt < REPEAT_MS) continue;
      this.kinds.delete(kind);
      if (count > 0) this.add(kind, count > 1 ? `${last}, and likewise for ${count - 1} more before it` : last);
    }
  }
}

/** The pauses between a channel's numbers. Times are this host's, in milliseconds since the epoch. */
export class Silences {
  private usualMs = 0;
  private overdue = false;
  /** The start and the first numbers. Their pauses are judged once three numbers have shown the channel's pace. */
  private early: number[] | null;

  constructor(
    private last: number,
    private readonly tell: (text: string) => void,
  ) {
    this.early = [last];
  }

  /** A number has come, which reached the buffer at this time. */
  hear(time: number): void {
    const { early } = this;
    const pauseMs = time - this.last;
    if (early) {
      early.push(time);
      if (early.length > 2) this.usualMs = early.length === 3 ? pauseMs : Math.min(this.usualMs, pauseMs);
      if (early.length > 3) this.judgeEarly();
    } else {
      this.judge(this.last, time);
      // It rises step by step, so that one outage is not taken for the channel's pace.
      this.usualMs = Math.max(0.99 * this.usualMs, Math.min(pauseMs, 2 * this.usualMs + 100));
    }
    this.last = Math.max(this.last, time);
    this.overdue = false;
  }

  /** Returns the words for a silence that is going on, once. The numbers may yet come, if they are only late. */
  look(now: number): string | null {
    if (this.overdue || !this.isLong(now - this.last)) return null;
    this.overdue = true;
    return `no number has come since ${localIso(this.last)}`;
  }

  /** The watch ends at this time. */
  end(time: number): void {
    this.judgeEarly();
    this.judge(this.last, time);
  }

  private judgeEarly(): void {
    const times = this.early ?? [];
    this.early = null;
    for (let at = 1; at < times.length; at++) this.judge(times[at - 1], times[at]);
  }

  private judge(from: number, to: number): void {
    if (!this.isLong(to - from)) return;
    this.tell(`no number came from ${localIso(from)} to ${localIso(to)} (${formatSpan(to - from)})`);
  }

  private isLong(ms: number): boolean {
    return ms > Math.max(SILENCE.ms, SILENCE.pauses * this.usualMs);
  }
}
