// Decides whether the disk is fast enough to be written past the page cache.
// On a fast disk, filling the cache is the writer's largest cost. On a slow one, the cache is what absorbs a stall.

export interface DiskPace {
  /** Whether a write that starts at this time is to go past the cache. */
  allows(time: number): boolean;
  wrote(start: number, end: number, bytes: number): void;
  failed(time: number): void;
}

/**
 * The disk's lag grows by the time that writes take beyond 400 MB/s, and shrinks quickly while it has nothing to do.
 * So a disk that takes 8 ms for each frame of a 100 Hz camera has no lag, but one that takes 11 ms soon has too much.
 * The cache then takes over. It does so briefly, to make up the lag, because two writers that fill it can use up
 * two cores. The longer the last write took, the likelier another stall is, and the longer the disk gets to rest.
 *
 * This function is sent to another thread as text, so it must use nothing from outside itself.
 */
export function diskPace(): DiskPace {
  const SLOWEST_BYTES_PER_MS = 400_000;
  const IDLE_WEIGHT = 4;
  const MAX_LAG_MS = 250;
  const REST = { leastMs: 400, mostMs: 10_000, perWriteMs: 20 };
  let lagMs = 0;
  let idleSince = 0;
  let restsUntil = 0;
  const rest = (time: number, ms: number): void => {
    lagMs = 0;
    restsUntil = time + Math.min(REST.mostMs, Math.max(REST.leastMs, ms));
  };
  return {
    allows: (time) => time >= restsUntil,
    wrote(start, end, bytes) {
      lagMs = Math.max(0, lagMs - IDLE_WEIGHT * (start - idleSince));
      lagMs = Math.max(0, lagMs + end - start - bytes / SLOWEST_BYTES_PER_MS);
      idleSince = end;
      if (lagMs > MAX_LAG_MS) rest(end, REST.perWriteMs * (end - start));
    },
    failed: (time) => rest(time, REST.mostMs),
  };
}
