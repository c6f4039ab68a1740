// Checks the verdict, the holes and every value of one of the soak run's files, and prints how many there were. It is a process of its own,
// so that the soak run's proxies are not held up.
import assert from "node:assert/strict";
import { channelsAt } from "../dist/src/tools/presets.js";
import { assertIncludes, datasetsOf, holesOf, pulsesOf, report } from "../test/support/files.js";
import { ids } from "../test/support/streams.js";

const { file, streams, first, last } = JSON.parse(process.argv[2]);
// A pulse in a bad sector is in the file only if it came from the ring. Else the file has to own up to it.
for (const [index, stream] of streams.entries()) {
  const held = new Set(pulsesOf(file, index));
  const lost = stream.unreadable.filter((id) => id % stream.step === 0 && !held.has(id));
  stream.gone = [...new Set([...stream.gone, ...lost])].sort((a, b) => a - b);
}
let checked = 0;

assertIncludes(report(file), {
  complete: Number(streams.every(({ gone }) => gone.length === 0)),
  undecodable_values: 0,
});
const datasets = datasetsOf(file);
for (const [index, { scene, step, gone }] of streams.entries()) {
  const pulses = ids(Math.ceil(first / step) * step, last, step).filter((id) => !gone.includes(id));
  assert.deepEqual(
    holesOf(file, index).flatMap(([from, to]) => ids(from, to, step)),
    gone,
  );
  assert.equal(report(file, `/acquisition/streams/${index}`).complete, Number(gone.length === 0));
  assert.deepEqual(pulsesOf(file, index), pulses);
  for (const [row, id] of pulses.entries()) {
    for (const { name, value } of channelsAt(scene, id)) {
      const group = `data/${scene.preset === "detector" ? "detector" : name}`;
      assert.equal(datasets[`${group}/pulse_id`].value[row], value === null ? 0n : BigInt(id));
      if (value === null) continue;
      const stored = datasets[`${group}/data`].value;
      assert.deepEqual(
        typeof value === "string" ? stored[row] : stored.subarray(row * value.length, (row + 1) * value.length),
        value,
      );
      checked++;
    }
  }
}
console.log(JSON.stringify({ checked, complete: streams.every(({ gone }) => gone.length === 0) }));
