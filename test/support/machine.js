// Makes up streams with channels and faults, and knows as plain sets what was due and what was sent.
import { createHash } from "node:crypto";
import fc from "fast-check";
import { ids } from "./ids.js";

const dice = (seed, id) => createHash("md5").update(`${seed} ${id}`).digest()[0] / 256;
const stretches = (most, longest) =>
  fc.oneof(
    fc.constant([]),
    fc.constant([]),
    fc.array(fc.tuple(fc.nat(999), fc.integer({ min: 1, max: longest })), { maxLength: most }),
  );

/** `every` counts the stream's pulses, so it is 1 for a channel that has them all. The others are not steady. */
const channels = fc.record({
  every: fc.constantFrom(1, 1, 1, 2, 5, "events", "never"),
  seed: fc.nat(),
  dropouts: stretches(2, 12),
  unlisted: stretches(1, 40),
  dies: fc.option(fc.integer({ min: 600, max: 999 }), { freq: 2 }).map((at) => (at % 3 === 0 ? at : null)),
});

/** The places of its faults are thousandths of the stream. */
export const streams = fc.record({
  step: fc.constantFrom(1, 1, 1, 2),
  holes: stretches(3, 8),
  channels: fc.array(channels, { minLength: 1, maxLength: 4 }),
});

/** A stream from `first` to `last`. Its faults lie anywhere but at those two. */
export function makeStream({ step, holes, channels: drawn }, prefix, first, last) {
  const due = ids(first, last).filter((id) => id % step === 0);
  const idAt = (place) => due[1 + Math.floor((place / 1000) * (due.length - 2))];
  const among = (list) => (id) => list.some(([place, length]) => id >= idAt(place) && id < idAt(place) + length * step);
  const sent = due.filter((id) => !among(holes)(id) || id === due.at(-1));
  const list = drawn.map(({ every, seed, dropouts, unlisted, dies }, at) => {
    const steady = typeof every === "number";
    const isDue = (id) => steady && (id / step) % every === 0;
    const isListed = (id) => at === 0 || !among(unlisted)(id);
    const isOut = (id) => among(dropouts)(id) || (dies && id >= idAt(dies));
    const sends = (id) => (steady ? isDue(id) && !isOut(id) : every === "events" && dice(seed, id) < 0.3);
    return { name: `${prefix}${at}`, isDue, isListed, has: (id) => isListed(id) && sends(id) };
  });
  return { due, sent, channels: list };
}

/** What a file of the ids that `asked` takes holds and lacks. With `named`, a channel answers also while it is not listed. */
export function truthOf({ due, sent, channels: list }, asked, named = false) {
  const rows = sent.filter(asked);
  const byName = (pick) =>
    Object.fromEntries(list.map((channel) => [channel.name, rows.filter((id) => pick(channel, id))]));
  return {
    rows,
    missing: due.filter(asked).filter((id) => !sent.includes(id)),
    values: byName(({ has }, id) => has(id)),
    lacking: byName(({ isDue, isListed, has }, id) => isDue(id) && (named || isListed(id)) && !has(id)),
  };
}
