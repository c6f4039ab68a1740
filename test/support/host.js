// A host whose clock and disk a test can spoil, for the processes that are started with its `options`.
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ids } from "./ids.js";
import { scratch, until } from "./processes.js";

export function faultyHost(t) {
  const path = join(scratch(t), "faults.json");
  const faults = { step: 0, bad: [] };
  const set = (changes) => {
    writeFileSync(`${path}.new`, JSON.stringify(Object.assign(faults, changes)));
    renameSync(`${path}.new`, path);
  };
  set({});
  const NODE_OPTIONS = `--import=${import.meta.resolve("./faulty-host.js")}`;
  return {
    options: { env: { ...process.env, NODE_OPTIONS, HOST_FAULTS: path } },
    now: () => Date.now() + faults.step,
    step: (ms) => set({ step: faults.step + ms }),
    spoil: (...bad) => set({ bad }),
  };
}

/** A time on the host's clock that has no message for a few milliseconds on either side. */
export async function clearInstant(host = Date) {
  const time = host.now() + 20;
  await until(() => host.now() > time + 20);
  return time;
}

/** The ids of the records that have a byte of their body in that stretch of a history's segment, or of their header too. */
export function idsWithin(segment, from, to, withHeaders = false) {
  const index = readFileSync(segment.replace(/seg$/, "idx"));
  return ids(0, Math.floor(index.length / 80) - 1)
    .map((record) => index.subarray(80 * record))
    .filter((header) => {
      const body = header.readUInt32LE(8) + 80;
      return body - (withHeaders ? 80 : 0) < to && from < body + header.readUInt32LE(12);
    })
    .map((header) => header.readDoubleLE(56));
}
