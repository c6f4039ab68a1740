// The buffer's time. It starts from the host's clock and never steps, so arrivals stay in order. The steps that the
// host's clock makes meanwhile are noted, and with a history they outlast a restart.
import { readFileSync } from "node:fs";
import * as z from "zod";
import {
  type ClockSetting,
  type ClockStep,
  settingSchema,
  shownAt,
  stepSchema,
  wallAt,
} from "../system/clock-settings.js";
import type { HistoryStore } from "./history/store.js";

/** NTP's slewing moves the steady clock too, so whatever difference exceeds this is a step. It is half a pulse. */
const LEAST_STEP_MS = 5;
const KEPT = { settings: 256, steps: 32 };

/** One boot of the host. Its steady clock runs on while no buffer does, and so shows a step in that time too. */
const bootSchema = z.object({
  id: z.string().nullable(),
  /** The buffer's time at its first start in this boot. The steps of this boot say nothing about earlier times. */
  since: z.number(),
  /** What `bootTime` gave when it was last looked at. */
  began: z.number(),
});
const savedSchema = z.object({
  settings: z.array(settingSchema).min(1),
  steps: z.array(stepSchema),
  known_since: z.number(),
  host: bootSchema,
});
type Boot = z.output<typeof bootSchema>;

const isStep = (ms: number): boolean => Math.abs(ms) > LEAST_STEP_MS;

function bootId(): string | null {
  try {
    return readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
  } catch {
    return null;
  }
}

/** When the host's steady clock began, by its clock as it is now. That changes with each step, and only then. */
function bootTime(): number {
  const steady = (): number => Number(process.hrtime.bigint()) / 1e6;
  for (let allowedMs = 1; ; allowedMs++) {
    const [before, wall, after] = [steady(), Date.now(), steady()];
    // A pause of this process between the readings would look like a step.
    if (after - before < allowedMs) return wall - before;
  }
}

export class Clock {
  onStep = (_ms: number): void => {};
  /** Oldest first. A change makes a new array. */
  settings: readonly ClockSetting[];
  steps: readonly ClockStep[] = [];
  /** What the host's clock did before this time of the buffer's is not known. */
  knownSince = 0;
  private boot: Boot;
  /** How far the buffer's time is ahead of this process's steady clock. */
  private readonly ahead: number;

  /** A clock without a past. It starts at the host's time, or at `notBefore` if the host's clock is behind that. */
  constructor(
    notBefore = 0,
    private readonly history: HistoryStore | null = null,
  ) {
    const wall = Date.now();
    const start = Math.max(wall, notBefore);
    this.ahead = start - performance.now();
    this.settings = [{ from: start, until: null, offset: wall - start, stepped: 0 }];
    this.boot = { id: bootId(), since: start, began: bootTime() };
  }

  /** `afterHistory` is a time after all that the history holds. */
  static async restore(history: HistoryStore, afterHistory: number): Promise<Clock> {
    const { state, content } = await history.notes.clock.read();
    const saved = state === "sound" ? savedSchema.safeParse(content).data : undefined;
    const lastAlive = Math.max(afterHistory, saved?.settings.at(-1)?.from ?? 0);
    const clock = new Clock(lastAlive, history);
    if (saved) {
      clock.steps = saved.steps;
      clock.knownSince = saved.known_since;
      clock.goOnFrom(saved.settings, saved.host, lastAlive);
    } else {
      // Without a record of the clock, stored arrivals are taken to be what it showed.
      const from = history.oldest?.arrival ?? clock.present.from;
      clock.goOnFrom([{ from, until: null, offset: 0, stepped: 0 }], null, lastAlive);
      // Only the releases that wrote no checksum into the chronicle kept no such record. Otherwise it has been lost.
      const chronicle = await history.notes.chronicle.read();
      const neverKept = state === "missing" && ["missing", "unchecked"].includes(chronicle.state);
      if (!neverKept) clock.knownSince = afterHistory;
    }
    clock.save();
    return clock;
  }

  /** It also looks whether the host's clock has stepped. */
  now(): number {
    const time = this.timeAt(performance.now());
    const step = bootTime() - this.boot.began;
    if (isStep(step)) {
      this.begin(time, time, this.present.offset + step, step);
      this.save();
      this.onStep(step);
    }
    return time;
  }

  /** A time on this process's steady clock, as the buffer's time. */
  timeAt(steady: number): number {
    return this.ahead + steady;
  }

  /** What that time was by the host's clock as it is now. People are shown this. */
  wallAt(time: number): number {
    return wallAt(this.settings, time);
  }

  /** What the host's clock showed at that time. */
  shownAt(time: number): number {
    return shownAt(this.settings, time);
  }

  /** No message that arrived before this time is held any more, so no time of day can mean one. */
  forgetBefore(time: number): void {
    while ((this.settings[0].until ?? time) < time) this.settings = this.settings.slice(1);
  }

  private get present(): ClockSetting {
    return this.settings[this.settings.length - 1];
  }

  /** Puts the settings of the buffer's earlier starts before this one's. It was last known to run at `lastAlive`. */
  private goOnFrom(earlier: readonly ClockSetting[], earlierBoot: Boot | null, lastAlive: number): void {
    const { from: start, offset } = this.present;
    const earlierOffset = earlier[earlier.length - 1].offset;
    // A reboot hides any step that the clock made while no buffer ran.
    const sameBoot = earlierBoot?.id != null && earlierBoot.id === this.boot.id;
    const step = sameBoot ? this.boot.began - earlierBoot.began : 0;
    if (sameBoot) this.boot = earlierBoot;
    this.settings = earlier;
    if (sameBoot && !isStep(step) && !isStep(offset - earlierOffset)) return;
    // The last setting lasts through the downtime: to the time that the buffer would have now, had it gone on running.
    const hadItRun = start + offset - step - earlierOffset;
    this.begin(Math.min(start, Math.max(lastAlive, hadItRun)), start, offset, step);
  }

  /** Ends the present setting at `until`, and begins the next at `from`. In between, the clock made this step. */
  private begin(until: number, from: number, offset: number, step: number): void {
    const { boot } = this;
    if (isStep(step)) this.steps = [...this.steps, { at: from + offset - step, by: step }].slice(-KEPT.steps);
    const ended = this.settings.map((setting) => ({
      ...setting,
      until: setting.until ?? until,
      stepped: setting.stepped + (setting.from >= boot.since ? step : 0),
    }));
    boot.began += step;
    this.settings = [
      ...ended.filter((setting) => setting.until > setting.from),
      { from, until: null, offset, stepped: 0 },
    ];
    if (this.settings.length <= KEPT.settings) return;
    this.settings = this.settings.slice(1);
    this.knownSince = this.settings[0].from;
  }

  private save(): void {
    const { settings, steps, knownSince: known_since, boot: host } = this;
    this.history?.notes.clock.write({ settings, steps, known_since, host });
  }
}
