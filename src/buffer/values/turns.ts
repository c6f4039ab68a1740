// Lets long jobs share the thread with the intake. However many they are, only one has a turn in each round of the event loop.
import { setImmediate as nextRound } from "node:timers/promises";

const TURN_MS = 3;

let queue: Promise<void> = Promise.resolve();
let began = 0;

/** Await it between any two steps of a job. */
export function takeTurn(): Promise<void> | undefined {
  if (performance.now() - began < TURN_MS) return undefined;
  queue = queue.then(async () => {
    await nextRound();
    began = performance.now();
  });
  return queue;
}
