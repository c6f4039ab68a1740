// The union of copies, against the generator's record of what each copy received.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import fc from "fast-check";
import { checksumOf, pack } from "../../dist/src/bsread/packed.js";
import { UnionFeed } from "../../dist/src/feeds/union/feed.js";
import { BASE } from "../support/ids.js";
import { checkAsyncFewer } from "../support/properties.js";

const END = 1e9;
const packedOf = (text) => pack([Buffer.from(text), Buffer.alloc(0)]);

/** A copy that has these messages, and takes so many turns of the event loop for each. */
function copyOf(messages, { pace = [0], lagMs = 0, digests = true }) {
  let [next, abridged, closed, rewinds] = [0, false, false, 0];
  const feed = {
    transport: "replay",
    refused: false,
    ahead: 0,
    dealt: false,
    whole: 0,
    open() {},
    mark() {},
    poll() {},
    abridge() {
      abridged = digests;
    },
    rewind({ seq }) {
      [next, abridged] = [seq, false];
      rewinds++;
    },
    close() {
      closed = true;
    },
    async next() {
      for (let turns = pace[next % pace.length]; turns > 0; turns--) await nextTurn();
      for (const before = rewinds; next > messages.length && before === rewinds && !closed; ) await nextTurn();
      if (closed) return null;
      const seq = next++;
      if (seq === messages.length) return { type: "quiet", arrived: END, sent: END };
      const { pulseId, number, text = String(number), arrival = 10 * number + lagMs, after } = messages[seq];
      await after;
      const message = { pulseId, timestamp: { sec: number, ns: 0 }, packed: packedOf(abridged ? "digest" : text) };
      const digest = abridged ? checksumOf(packedOf(text)) : undefined;
      feed.whole += !abridged;
      return { type: "message", message, pulseId, arrival, earliest: arrival, latest: arrival, place: { seq }, digest };
    },
  };
  return feed;
}

/** All that the union gives until it is quiet. */
async function unite(feeds) {
  const union = new UnionFeed();
  for (const [at, feed] of feeds.entries()) union.add({ feed, author: `twin ${at}` });
  union.open({ pulseId: BASE });
  const events = [];
  for (let event = await union.next(); event.type !== "quiet"; event = await union.next()) events.push(event);
  union.close();
  const texts = (type) =>
    events.filter((each) => each.type === type).map(({ message }) => message.packed[0].subarray(12).toString());
  return {
    given: texts("message"),
    variants: texts("variant"),
    objections: events.filter(({ type }) => type === "objection"),
  };
}

const index = fc.nat(299);
const copies = fc.array(
  fc.record({
    losses: fc.array(fc.tuple(index, fc.integer({ min: 1, max: 60 })), { maxLength: 4 }),
    pace: fc.array(fc.constantFrom(0, 0, 0, 1, 3), { minLength: 1, maxLength: 7 }),
    lagMs: fc.constantFrom(0, 50, 1500),
    digests: fc.boolean(),
  }),
  { minLength: 1, maxLength: 4 },
);
const numbered = (pulseIds) => pulseIds.map((pulseId, number) => ({ pulseId, number }));
const lacks = ({ losses }, number) => losses.some(([from, count]) => number >= from && number < from + count);

async function receive(sent, twins, dealt = false) {
  const has = (twin, at, number) => !lacks(twin, number) && (!dealt || number % twins.length === at);
  const feeds = twins.map((twin, at) =>
    copyOf(
      sent.filter(({ number }) => has(twin, at, number)),
      twin,
    ),
  );
  const received = sent.filter(({ number }) => twins.some((twin, at) => has(twin, at, number)));
  return { ...(await unite(feeds)), received: received.map(({ number }) => String(number)) };
}

test("each message that any copy has is given once, whole and in order, from twins and from shares", () =>
  checkAsyncFewer(
    5,
    copies,
    fc.constantFrom(1, 2, 10),
    fc.option(index),
    fc.boolean(),
    async (twins, step, restart, dealt) => {
      // The ids may start again, far below all that went before.
      const idOf = (number) => step * number + (restart !== null && number > restart ? 1 : BASE);
      const sent = numbered(Array.from({ length: 300 }, (_, number) => idOf(number)));
      const { given, received, variants, objections } = await receive(sent, twins, dealt);
      assert.deepEqual([given, variants, objections], [received, [], []]);
    },
  ));

test("strays and latecomers are each given once", () =>
  checkAsyncFewer(
    5,
    copies,
    fc.array(fc.tuple(fc.integer({ min: 70, max: 290 }), fc.constantFrom("zero", "near", "ahead", "far", "swap")), {
      maxLength: 4,
    }),
    async (twins, oddities) => {
      const pulseIds = Array.from({ length: 300 }, (_, number) => BASE + number);
      for (const [at, kind] of oddities) {
        if (kind === "swap") pulseIds.splice(at, 2, pulseIds[at + 1], pulseIds[at]);
        else pulseIds[at] = { zero: 0, near: BASE + 400 + at, ahead: BASE + 5000 + at, far: 2 * BASE + at }[kind];
      }
      const { given, received, variants, objections } = await receive(numbered(pulseIds), twins);
      assert.deepEqual([given.toSorted((a, b) => a - b), variants, objections], [received, [], []]);
    },
  ));

test("where copies differ, the first one's message is given and the other's is a variant", () =>
  checkAsyncFewer(5, copies, fc.uniqueArray(index, { maxLength: 5 }), async ([twin], differing) => {
    const sent = numbered(Array.from({ length: 300 }, (_, number) => BASE + number));
    const other = sent.map((each) =>
      differing.includes(each.number) ? { ...each, text: `not ${each.number}` } : each,
    );
    const { given, variants } = await unite([copyOf(sent, {}), copyOf(other, twin)]);
    assert.deepEqual(
      given,
      sent.map(({ number }) => String(number)),
    );
    assert.deepEqual(
      variants,
      differing.toSorted((a, b) => a - b).map((number) => `not ${number}`),
    );
  }));

test("two messages for each id are no variants, and a twin supplies the one that is lacking", async () => {
  const sent = numbered(Array.from({ length: 200 }, (_, number) => BASE + (number >> 1)));
  const without = (...lost) => sent.filter(({ number }) => !lost.includes(number));
  const { given, variants } = await unite([copyOf(without(50, 81), {}), copyOf(without(61, 90), { pace: [1] })]);
  const idsOf = (numbers) => numbers.map((number) => sent[number].pulseId);
  assert.deepEqual([idsOf(given), new Set(given).size, variants], [idsOf([...sent.keys()]), sent.length, []]);
});

test("a twin sends whole messages only where it is needed, and for a while after", async () => {
  const sent = numbered(Array.from({ length: 2000 }, (_, number) => BASE + number));
  const [healthy, needed] = [copyOf(sent, { pace: [1] }), copyOf(sent, { pace: [1] })];
  await unite([copyOf(sent, {}), healthy]);
  await unite([copyOf(sent.toSpliced(500, 10), {}), needed]);
  assert.equal(healthy.whole, 0);
  assert.ok(needed.whole >= 10 && needed.whole < 100, `${needed.whole} whole messages`);
});

test("a twin that returns after it was given up fills a near hole, tells of a far one, and repeats nothing", async () => {
  const sent = numbered(Array.from({ length: 1100 }, (_, number) => BASE + number));
  let wake;
  const after = new Promise((resolve) => {
    wake = resolve;
  });
  const stalled = sent.map((each) => (each.number < 50 ? each : { ...each, after, arrival: 60_000 }));
  const dying = [
    ...sent.slice(0, 1000).filter(({ number }) => number !== 100 && number !== 900),
    { after: new Promise(() => {}) },
  ];
  const union = new UnionFeed(20);
  for (const [at, messages] of [dying, stalled, stalled].entries())
    union.add({ feed: copyOf(messages, {}), author: `twin ${at}` });
  union.open({ pulseId: BASE });
  const [given, objections] = [[], []];
  while (given.at(-1) !== 1099) {
    const { type, pulseId, kind, number } = await union.next();
    if (type === "message") given.push(pulseId - BASE);
    if (type === "objection") objections.push([kind, number - BASE]);
    if (given.at(-1) === 999) wake();
  }
  union.close();
  const all = [...sent.keys()];
  assert.deepEqual(given, [...all.slice(0, 1000).filter((id) => id !== 100 && id !== 900), 900, ...all.slice(1000)]);
  assert.deepEqual(new Set(objections.map(String)), new Set(["belated,100"]));
});
