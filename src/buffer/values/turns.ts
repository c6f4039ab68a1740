// Lets long jobs share the thread with the intake. However many they are, only one has a turn in each round of the event loop.
import { setImmediate as nextRound } from "node:timers/promises";

const TURN_MS = 3;

export class Turns {
  private queue: Promise<void> = Promise.resolve();
  private began = 0;

  /** Await it between any two steps of a job. */
  take(): Promise<void> | undefined {
    if (performance.now() - this.began < TURN_MS) return undefined;
    this.queue = this.queue.then(async () => {
      await nextRound();
      this.began = performance.now();
    });
    return this.queue;
  }
}
