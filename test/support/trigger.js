// Starts a trigger on the channel LOSS, and makes the pulses that it watches.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { scratch, startExecutable } from "./processes.js";
import { BASE, ids, message } from "./streams.js";

export const from = (first, last) => ids(BASE + first, BASE + last);
export const LIMIT = 2n ** 63n;
export const WHEN = ["--when", `LOSS > ${LIMIT}`];

/** LOSS is at the limit, or just one above it, which a float could not tell. */
export const pulses = (isHigh) => (id) =>
  message(id, [
    { name: "A", value: Float64Array.of(id) },
    { name: "LOSS", type: "uint64", value: BigUint64Array.of(LIMIT + (isHigh(id - BASE) ? 1n : 0n)) },
  ]);
export const spikes = (...at) => pulses((p) => at.includes(p));

export async function startTrigger(t, address, ...flags) {
  const folder = scratch(t);
  const running = startExecutable(t, "sf_bsread", ["record", address, join(folder, "{pulse_id}.h5"), ...flags]);
  await running.logged(/Waiting for LOSS/);
  return Object.assign(running, {
    folder,
    fileOf: (p) => join(folder, `${BASE + p}.h5`),
    events: () => readdirSync(folder).map((name) => Number.parseInt(name, 10) - BASE),
  });
}
