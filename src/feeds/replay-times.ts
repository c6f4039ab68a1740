// The times of a replay: asks the buffer for its clock, and turns a range's moments into marks in the buffer's time.
import type { Moment } from "../request/range.js";
import { type ClockSetting, readingsOf } from "../system/clock-settings.js";
import type { ReplayRequest, Target } from "../transport/replay-protocol.js";
import type { BufferClock } from "./buffer-clock.js";
import type { FeedEvent, MarkEvent, MarkLabel } from "./feed.js";

/** A few questions in a row at the beginning, since the first answers come slowly and so tell the time badly. */
const FIRST_QUESTIONS = 5;

type BufferTime = Pick<MarkEvent, "time" | "doubtMs">;

export interface TimedFeed {
  push(event: FeedEvent): void;
  /** Sends a `question`, if there is a connection. */
  poll(drain: boolean): void;
  seekTo(target: Target): void;
  warn(text: string): void;
}

export class ReplayTimes {
  /** How far the buffer's clock is ahead. The two are taken to agree, as far as the buffer's answers allow that. */
  ahead = 0;
  /** The buffer's time up to which its messages have come. */
  reached = Number.NEGATIVE_INFINITY;
  /** This host's clock at the beginning of its steady one. */
  private readonly origin = Date.now() - performance.now();
  /** Those that wait for the buffer to tell the time. */
  private readonly marks: { label: MarkLabel; at: Moment }[] = [];
  /** The ends that were given as times of day. A step of the buffer's host's clock moves those that are still ahead. */
  private readonly onTheClock = new Map<MarkLabel, BufferTime & { at: Moment }>();
  /** When each question for the time that is still open was asked, by its id. */
  private readonly questions = new Map<number, number>();
  private asked = 0;

  constructor(
    private readonly clock: BufferClock,
    private readonly feed: TimedFeed,
  ) {}

  mark(label: MarkLabel, at: Moment): void {
    // A start by the clock waits for an answer from the buffer, which is preceded by the news of any step.
    if (at.onTheClock ? label === "start" : !this.clock.timeAt(at.steady)) {
      this.marks.push({ label, at });
      if (at.onTheClock) this.feed.poll(false);
    } else {
      this.fixMark(label, at);
    }
  }

  /** The next question for the time, which is to be sent at once. */
  question(drain: boolean): ReplayRequest {
    this.questions.set(this.asked, performance.now());
    // A stop by the buffer's clock may have come before this host's clock expects it.
    const stopped = (this.onTheClock.get("stop")?.time ?? Number.POSITIVE_INFINITY) <= this.reached;
    return { type: "clock", id: this.asked++, age_ms: 0, drain: drain || stopped };
  }

  /** Those of an earlier connection get no answer. */
  forgetQuestions(): void {
    this.questions.clear();
  }

  onTime(id: number, time: number): void {
    const askedAt = this.questions.get(id);
    if (askedAt === undefined) return;
    this.questions.delete(id);
    const { clock } = this;
    clock.learn(time, askedAt, performance.now());
    const { earliest, latest } = clock.timeAt(askedAt) ?? { earliest: time, latest: time };
    const own = this.origin + askedAt;
    this.ahead = Math.min(Math.max(this.ahead, earliest - own), latest - own);
    if (this.asked < FIRST_QUESTIONS) this.feed.poll(false);
    else for (const { label, at } of this.marks.splice(0)) this.fixMark(label, at);
  }

  onHostClock(settings: readonly ClockSetting[]): void {
    this.clock.settings = settings;
    for (const [label, mark] of this.onTheClock) {
      // A time that has passed stays where it was, and so does the end of a duration that has begun.
      if (mark.time - (mark.at.elapsed ?? 0) < this.reached) continue;
      const reading = this.readingOf(label, mark.at);
      if (reading.time === mark.time && reading.doubtMs === mark.doubtMs) continue;
      this.feed.push({ type: "mark", label, ...reading, byArrival: true });
      // The clock has leapt past the start, and the messages since then have gone by.
      if (label === "start" && reading.time < Math.min(mark.time, settings[settings.length - 1].from))
        this.feed.push({ type: "truncated" });
      this.onTheClock.set(label, { ...reading, at: mark.at });
    }
  }

  /** In doubt, a range takes more. */
  private fixMark(label: MarkLabel, at: Moment): void {
    const known = this.clock.timeAt(at.steady);
    const reading: BufferTime =
      at.onTheClock || !known ? this.readingOf(label, at) : { time: label === "start" ? known.earliest : known.latest };
    if (at.onTheClock) this.onTheClock.set(label, { ...reading, at });
    else this.onTheClock.delete(label);
    this.feed.push({ type: "mark", label, ...reading, byArrival: at.onTheClock });
    if (label === "start") this.feed.seekTo({ time: reading.time });
    else this.feed.poll(label === "stop" && at.steady <= performance.now());
  }

  /**
   * A time of day as the buffer's time. One that is still to come means that, even if the clock has shown it before.
   * A duration counts from the latest reading of its start.
   */
  private readingOf(label: MarkLabel, { wall, elapsed = 0 }: Moment): BufferTime {
    const { clock, feed } = this;
    const { earliest, latest } = readingsOf(clock.settings, wall - elapsed);
    const toCome = latest > (clock.timeAt(performance.now())?.latest ?? latest);
    const doubtMs = toCome ? 0 : latest - earliest;
    const doubt = Math.round(doubtMs) / 1000;
    if (doubt > 0)
      feed.warn(`a step of the buffer's clock leaves the ${label} in doubt by ${doubt} s, so the range takes more`);
    return label === "start" && doubtMs > 0 ? { time: earliest, doubtMs } : { time: latest + elapsed };
  }
}
