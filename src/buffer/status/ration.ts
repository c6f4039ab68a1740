// Keeps what is done for onlookers to a small share of the time, so that it cannot starve the intake.
import { setTimeout as sleep } from "node:timers/promises";
import { UserError } from "../../system/errors.js";

/** For this long, all who ask the same get the same answer. */
const FRESH_MS = 250;
const MAX_JOBS = 64;

export class Ration {
  private readonly jobs = new Map<string, Promise<unknown>>();
  private rested: Promise<unknown> = Promise.resolve();

  /** After a job, the next waits `rest` times as long as it took. */
  constructor(private readonly rest = 9) {}

  /** Jobs with the same key must give the same kind of result. */
  run<T>(key: string, job: () => T | Promise<T>): Promise<T> {
    const known = this.jobs.get(key);
    if (known) return known as Promise<T>;
    if (this.jobs.size >= MAX_JOBS) throw new UserError("Too many values are being asked for. Try again.");
    let began = 0;
    const result = this.rested.then(() => {
      began = performance.now();
      return job();
    });
    const after = (): Promise<void> => {
      setTimeout(() => this.jobs.delete(key), FRESH_MS);
      return sleep(this.rest * (performance.now() - began));
    };
    this.rested = result.then(after, after);
    this.jobs.set(key, result);
    return result;
  }
}
