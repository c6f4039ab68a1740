// The host of one of the soak run's buffers: its clock steps now and then, and sectors of its history go bad.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { faultyHost, idsWithin } from "../test/support/host.js";
import { scratch } from "../test/support/processes.js";

export const STEP_MS = 3000;
/** No range reaches back to sectors that went bad before these. */
const BAD_SECTORS = 20;

export function startHost(t, tally) {
  const [host, folder] = [faultyHost(t), scratch(t)];
  host.options.env.NODE_OPTIONS += ` --import=${import.meta.resolve("./soak-probe.js")}`;
  const bad = [];
  /** When the clock was stepped, on this process's steady clock. */
  const steppedAt = [];
  /** The pulses that a writer gets from the ring, but not from the history. */
  const unreadable = [];

  function stepClock() {
    host.step(Math.random() < 0.5 ? STEP_MS : -STEP_MS);
    steppedAt.push(performance.now());
    tally["clock steps"]++;
  }

  /** Spoils the sector in which one of the newest records begins, and one of the index. */
  function spoilSector() {
    const name = readdirSync(folder).findLast((each) => each.endsWith(".idx"));
    // While the source is cut off, the newest segment may end and be sealed.
    if (!name) return;
    const [indexPath, path] = [join(folder, name), join(folder, name.replace("idx", "seg"))];
    const index = readFileSync(indexPath);
    const records = Math.floor(index.length / 80);
    if (records < 20) return;
    const from = 512 * Math.floor(index.readUInt32LE(80 * (records - 10) + 8) / 512);
    unreadable.push(...idsWithin(path, from, from + 512, true));
    bad.push({ path, from, to: from + 512 }, { path: indexPath, from: 512, to: 1024 });
    host.spoil(...bad.slice(-2 * BAD_SECTORS));
    tally["bad sectors"]++;
  }

  const sealed = new Set();
  function countSealed() {
    for (const name of readdirSync(folder)) {
      if (!name.endsWith(".col") || sealed.has(name)) continue;
      sealed.add(name);
      tally["segments sealed"]++;
    }
  }

  return { options: host.options, now: host.now, folder, steppedAt, unreadable, stepClock, spoilSector, countSealed };
}
