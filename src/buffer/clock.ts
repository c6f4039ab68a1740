// The buffer's time. It starts from the host's clock and never steps, so arrivals stay in order. The steps that the
// host's clock makes meanwhile are noted, and with a history they outlast a restart.
import { readFileSync } from "node:fs";
import * as z from "zod";
import { type Setting, type Step, settingSchema, shownAt, stepSchema, wallAt } from "../system/clock-settings.js";
import type { HistoryStore } from "./history/store.js";

/** NTP's slewing moves the steady clock too, so whatever difference exceeds this is a step. It is half a pulse. */
const LEAST_STEP_MS = 5;
const KEPT = { settings: 256, steps: 32 };

const savedSchema = z.object({
  settings: z.array(settingSchema).min(1),
  steps: z.array(stepSchema),
  known_since: z.number(),
  /** The host's boot, the buffer's time since which it is known to have run, and when it began by the host's clock. */
  host: z.object({ id: z.string().nullable(), since: z.number(), began: z.number() }),
});
type Saved = z.output<typeof savedSchema>;

function hostBootId(): string | null {
  try {
    return readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
  } catch {
    return null;
  }
}

/** When the host's steady clock began, by its clock as it is now. That changes with each step, and only then. */
function hostBegan(): number {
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
  settings: readonly Setting[];
  steps: readonly Step[];
  /** What the host's clock did before this time of the buffer's is not known. */
  knownSince: number;
  private readonly host: Saved["host"];
  /** How far the buffer's time is ahead of this process's steady clock. */
  private readonly ahead: number;

  /** It starts no earlier than `notBefore`, even if the host's clock was set back. */
  constructor(
    notBefore = 0,
    saved?: Saved,
    private readonly history: HistoryStore | null = null,
  ) {
    const [wall, steady, id, began] = [Date.now(), performance.now(), hostBootId(), hostBegan()];
    const last = saved?.settings.at(-1);
    const earliest = Math.max(notBefore, last?.from ?? 0);
    const time = Math.max(wall, earliest);
    this.ahead = time - steady;
    // Without a record of the clock, stored arrivals are taken to be what it showed.
    this.settings = saved?.settings ?? [{ from: history?.oldest?.arrival ?? time, until: null, offset: 0, stepped: 0 }];
    this.steps = saved?.steps ?? [];
    this.knownSince = saved?.known_since ?? 0;
    // The host's steady clock runs on while no buffer does, and so shows a step in that time. A reboot hides it.
    const sameBoot = saved !== undefined && id !== null && saved.host.id === id;
    this.host = sameBoot ? saved.host : { id, since: time, began };
    const step = began - this.host.began;
    const until = Math.min(time, Math.max(earliest, wall - step - (last?.offset ?? 0)));
    const goesOn = sameBoot && Math.max(Math.abs(step), Math.abs(wall - time - this.offset)) <= LEAST_STEP_MS;
    if (!goesOn) this.begin(until, time, wall - time, step);
  }

  /** `notBefore` is a time after all that the history holds. */
  static async restore(history: HistoryStore, notBefore: number): Promise<Clock> {
    const { state, content } = await history.notes.clock.read();
    const saved = state === "sound" ? savedSchema.safeParse(content).data : undefined;
    const clock = new Clock(notBefore, saved, history);
    if (!saved && state !== "missing") clock.knownSince = notBefore;
    clock.save();
    return clock;
  }

  /** It also looks whether the host's clock has stepped. */
  now(): number {
    const time = this.timeAt(performance.now());
    const step = hostBegan() - this.host.began;
    if (Math.abs(step) > LEAST_STEP_MS) {
      this.begin(time, time, this.offset + step, step);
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

  private get offset(): number {
    return this.settings[this.settings.length - 1].offset;
  }

  /** Ends the present setting at `until`, and begins the next at `from`. In between, the clock made this step. */
  private begin(until: number, from: number, offset: number, step: number): void {
    const { host } = this;
    if (Math.abs(step) > LEAST_STEP_MS)
      this.steps = [...this.steps, { at: from + offset - step, by: step }].slice(-KEPT.steps);
    const ended = this.settings.map((setting) => ({
      ...setting,
      until: setting.until ?? until,
      stepped: setting.stepped + (setting.from >= host.since ? step : 0),
    }));
    host.began += step;
    this.settings = [
      ...ended.filter((setting) => setting.until > setting.from),
      { from, until: null, offset, stepped: 0 },
    ];
    if (this.settings.length <= KEPT.settings) return;
    this.settings = this.settings.slice(1);
    this.knownSince = this.settings[0].from;
  }

  private save(): void {
    const { settings, steps, knownSince: known_since, host } = this;
    this.history?.notes.clock.write({ settings, steps, known_since, host });
  }
}
