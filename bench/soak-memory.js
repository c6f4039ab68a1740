// Judges whether the buffers' memory grows over the soak run.
//
// Resident memory alone cannot tell: in a healthy buffer it creeps up for many minutes, as the collector and the
// allocator keep what they once needed. So what is in use after a collection is judged strictly, and resident memory,
// which alone shows a leak in native code, with room for that creep.
import assert from "node:assert/strict";
import { ids } from "../test/support/streams.js";
import { median, table } from "./harness.js";

/** The last fifth of the run may be a tenth above the second, and these megabytes more. */
const KINDS = [
  { key: "heapUsed", name: "objects", slackMb: 2 },
  { key: "external", name: "buffers", slackMb: 12 },
  { key: "rss", name: "resident", slackMb: 60 },
];
const MAX_GROWTH = 1.1;

export const sampleMemory = (buffer) => buffer.child.kill("SIGUSR2");

/** Prints the medians of each fifth of the run, and fails on growth. */
export function judgeMemory(streams) {
  const row = table("The buffers' median memory in each fifth of the run, MB", "Stream", "Kind", 1, 2, 3, 4, 5);
  const grown = [];
  for (const { buffer, step } of streams) {
    const samples = [...buffer.stdout.matchAll(/^memory (.*)$/gm)].map(([, json]) => JSON.parse(json));
    const fifths = ids(0, 4).map((at) => samples.slice((at * samples.length) / 5, ((at + 1) * samples.length) / 5));
    for (const { key, name, slackMb } of KINDS) {
      const medians = fifths.map((fifth) => median(fifth.map((sample) => sample[key] / 1e6)));
      row(`${100 / step} Hz`, name, ...medians);
      if (!(medians[4] <= MAX_GROWTH * medians[1] + slackMb)) grown.push(`${name} at ${100 / step} Hz`);
    }
  }
  assert.deepEqual(grown, [], `a buffer's memory grew: ${grown.join(", ")}`);
}
