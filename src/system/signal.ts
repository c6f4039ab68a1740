// Ways for loops on one thread to wait for each other, and to take turns.
import { setImmediate as nextTurn } from "node:timers/promises";

/** Wakes whoever is waiting. A notice that nobody waits for is lost, so waiters check their condition first. */
export class Signal {
  private waiters = new Set<() => void>();

  /** Resolves at the next notice, or after `timeoutMs`. */
  wait(timeoutMs?: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.waiters.delete(wake);
        resolve();
      };
      const timer = timeoutMs === undefined ? undefined : setTimeout(wake, timeoutMs);
      this.waiters.add(wake);
    });
  }

  /** Resolves to whether the condition came true in time. It is checked at each notice. */
  async until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    while (!condition() && performance.now() < deadline) await this.wait(deadline - performance.now());
    return condition();
  }

  notify(): void {
    for (const wake of this.waiters) wake();
  }
}

/** Waits for a promise, but no longer than `timeoutMs`. Resolves to whether it settled. */
export async function within(timeoutMs: number, promise: Promise<unknown>): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<boolean>((resolve) => {
    timer = setTimeout(resolve, timeoutMs, false);
  });
  return Promise.race([promise.then(() => true), late]).finally(() => clearTimeout(timer));
}

/** A promise, and the function that resolves it. */
export function trigger(): [Promise<null>, () => void] {
  let pull = (): void => {};
  const pulled = new Promise<null>((resolve) => {
    pull = () => resolve(null);
  });
  return [pulled, pull];
}

const TURN_MS = 2;

/**
 * For a loop whose awaits may never really wait: await the result each round, and the event loop keeps turning.
 * A loop with very short rounds has the clock read only at `every` so many.
 */
export function turnTaker(every = 1): () => Promise<void> | undefined {
  let since = performance.now();
  let rounds = 0;
  return () => {
    if (++rounds % every !== 0 || performance.now() - since < TURN_MS) return undefined;
    return nextTurn().then(() => {
      since = performance.now();
    });
  };
}
