// Seeded property tests, and the inputs that several of them share.
import fc from "fast-check";

const SETTINGS = {
  seed: Number(process.env.PROPERTY_SEED ?? 20261220),
  numRuns: Number(process.env.PROPERTY_RUNS ?? 500),
};

export const check = (...parts) => fc.assert(fc.property(...parts), SETTINGS);
/** For a costly property, which gets this many times fewer runs. */
export const checkFewer = (times, ...parts) =>
  fc.assert(fc.property(...parts), { ...SETTINGS, numRuns: Math.ceil(SETTINGS.numRuns / times) });
export const checkAsync = (...parts) => fc.assert(fc.asyncProperty(...parts), SETTINGS);
export const checkAsyncFewer = (times, ...parts) =>
  fc.assert(fc.asyncProperty(...parts), { ...SETTINGS, numRuns: Math.ceil(SETTINGS.numRuns / times) });
export const SEED = SETTINGS.seed;
export const RUNS = SETTINGS.numRuns;
export const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { ...SETTINGS, numRuns });

/** Bytes with runs, short periods and noise, up to several blocks long. */
export const patterned = fc
  .array(
    fc.tuple(
      fc.uint8Array({ minLength: 1, maxLength: 300, size: "max" }),
      fc.integer({ min: 1, max: 20 }),
      fc.boolean(),
      fc.nat(5000),
    ),
    { maxLength: 8 },
  )
  .map((pieces) =>
    Buffer.concat(
      pieces.map(([noise, period, repeats, length]) =>
        repeats ? Buffer.alloc(length, noise.subarray(0, period)) : noise,
      ),
    ),
  );

/** A function that returns a damaged copy of some bytes: changed near their start or anywhere, and perhaps cut. */
export const mutations = fc
  .tuple(
    fc.array(fc.tuple(fc.oneof(fc.nat(20), fc.nat()), fc.nat(255)), { minLength: 1, maxLength: 4 }),
    fc.option(fc.nat(), { freq: 2 }),
  )
  .map(([changes, cut]) => (original) => {
    const bytes = Buffer.from(original);
    for (const [at, value] of changes) bytes[at % bytes.length] = value;
    return cut === null ? bytes : bytes.subarray(0, cut % (bytes.length + 1));
  });
