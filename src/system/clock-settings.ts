// Translates between a buffer's time, which never steps, and its host's clock, which may.
//
// Say the clock is stepped 3 s forward at the buffer's time 100. A pulse of the time 90 arrived when the clock showed
// 90, and by the clock as it is now, that was at 93. So the time of day 93 has two readings, 90 and 93. Either may be
// right: the clock may have been late, or the host may have been suspended for 3 s.
import * as z from "zod";

/** A stretch of the buffer's time in which the host's clock was not stepped. All are in milliseconds. */
export const settingSchema = z.object({
  from: z.number(),
  /** Null for the present one. */
  until: z.number().nullable(),
  /** How far the clock was ahead of the buffer's time. */
  offset: z.number(),
  /** The sum of the steps that the clock has made since. */
  stepped: z.number(),
});
export type ClockSetting = z.output<typeof settingSchema>;

/** The clock showed `at`, and was set forward `by` milliseconds, or back if that is negative. */
export const stepSchema = z.object({ at: z.number(), by: z.number() });
export type ClockStep = z.output<typeof stepSchema>;

/** For a buffer that does not tell of its clock. */
export const NEVER_STEPPED: readonly ClockSetting[] = [{ from: 0, until: null, offset: 0, stepped: 0 }];

const settingAt = (settings: readonly ClockSetting[], time: number): ClockSetting =>
  (settings.length > 1 && settings.findLast(({ from }) => from <= time)) || settings[0];

/** What the host's clock showed at that time of the buffer's. */
export const shownAt = (settings: readonly ClockSetting[], time: number): number =>
  time + settingAt(settings, time).offset;

/** What that time of the buffer's was by the host's clock as it is now. */
export const wallAt = (settings: readonly ClockSetting[], time: number): number =>
  shownAt(settings, time) + settingAt(settings, time).stepped;

/** The buffer's times at which a clock showed `wall` or leapt over it. `ahead` has its offset in each setting. */
function passings(settings: readonly ClockSetting[], ahead: number[], wall: number): number[] {
  return settings.flatMap(({ from, until }, index) => {
    const time = wall - ahead[index];
    if (time >= from) return until === null || time < until ? [time] : [];
    const leapt = settings[index - 1]?.until ?? Number.POSITIVE_INFINITY;
    return wall - ahead[index - 1] >= leapt ? [leapt - 1, from] : [];
  });
}

/** The earliest and the latest of the buffer's times that a time of day can mean. They differ only after a step. */
export function readingsOf(settings: readonly ClockSetting[], wall: number): { earliest: number; latest: number } {
  const then = settings.map(({ offset }) => offset);
  const now = settings.map(({ offset, stepped }) => offset + stepped);
  const beforeAll = wall - now[0] < settings[0].from ? [wall - now[0]] : [];
  const times = [...beforeAll, ...passings(settings, then, wall), ...passings(settings, now, wall)];
  return { earliest: Math.min(...times), latest: Math.max(...times) };
}

/**
 * The same for records that bear what the clock showed, as those of a cluster's log do. Records from before a step
 * forward bear too early a time, and those from before a step back too late a one.
 */
export function shownReadingsOf(steps: readonly ClockStep[], wall: number): { earliest: number; latest: number } {
  let [earliest, latest] = [wall, wall];
  for (const { at, by } of steps.toReversed()) {
    if (by > 0 && earliest < at + by) earliest -= by;
    if (by < 0 && latest < at) latest = Math.min(at, latest - by);
  }
  return { earliest, latest };
}
