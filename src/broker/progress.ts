// Ends an acquisition that gets nowhere, so that it cannot keep its place in the broker for ever.
// The acquisition itself notices silence. This notices messages that lead nowhere, and a disk that does not answer.
import type { FileQueue } from "../sf-file/thread/queue.js";
import type { Acquisition } from "../writer/acquisition/acquisition.js";
import { LONGEST_RANGE } from "./request.js";

/** Time is counted in ticks, so that our own stalls are not. */
const TICK_MS = 250;
/** Silence is the better reason where both hold, so it gets this head start. */
const GRACE_MS = 1000;
/** The close of a large file waits for all of it to reach the disk. */
const DISK_PATIENCE = 10;

/** Resolves to a cause if the disk has stalled. Call `end` when the acquisition is over. */
export function watchProgress(
  acquisition: Acquisition,
  queue: FileQueue,
  firstId: number,
  patienceMs: number,
): { stalled: Promise<string>; end(): void } {
  // A stream that is further from the start than the longest range is not on its way there.
  const reached = acquisition.readers.map(() => Math.max(0, firstId - LONGEST_RANGE));
  const stillMs = { streams: 0, disk: 0 };
  let timer: NodeJS.Timeout | undefined;
  const stalled = new Promise<string>((resolve) => {
    timer = setInterval(() => {
      stillMs[acquisition.closing || queue.room() ? "disk" : "streams"] += TICK_MS;
      for (const [stream, { bracket }] of acquisition.readers.entries()) {
        if (bracket.epoch.high <= reached[stream]) continue;
        reached[stream] = bracket.epoch.high;
        Object.assign(stillMs, { streams: 0, disk: 0 });
      }
      if (stillMs.disk >= DISK_PATIENCE * patienceMs)
        resolve(`the disk has not answered for ${(DISK_PATIENCE * patienceMs) / 1000} s`);
      if (stillMs.streams >= patienceMs + GRACE_MS)
        acquisition.abandon(
          `given up after ${patienceMs / 1000} s in which the ids stood still or were far from the range`,
        );
    }, TICK_MS);
  });
  return { stalled, end: () => clearInterval(timer) };
}
