// Notices when this process has not run for a while. A request that it finds afterwards may be as old as the stall.

const TICK_MS = 50;
const STALL_MS = 250;
/** For how long after a stall the requests that waited through it are still being read. */
const AFTERMATH_MS = 100;

/** Returns a function that tells how long ago, at most, a request that is being handled now has come in. */
export function watchForStalls(): () => number {
  let lastTick = performance.now();
  let stall = { began: 0, ended: Number.NEGATIVE_INFINITY };
  const tick = (): number => {
    const now = performance.now();
    if (now - lastTick > STALL_MS)
      stall = { began: now - stall.ended > AFTERMATH_MS + now - lastTick ? lastTick : stall.began, ended: now };
    lastTick = now;
    return now - stall.ended < AFTERMATH_MS ? now - stall.began : 0;
  };
  setInterval(tick, TICK_MS).unref();
  return tick;
}
