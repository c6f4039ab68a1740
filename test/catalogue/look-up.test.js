import assert from "node:assert/strict";
import { test } from "node:test";
import { chooseStreams } from "../../dist/src/catalogue/look-up.js";
import { ChannelFilter } from "../../dist/src/request/channel-filter.js";

const [NOW, MINUTE] = [1e12, 60_000];
const living = { alive: true, state: "receiving", announced: NOW };
const stopped = (minutes) => ({ alive: false, state: "stopped", announced: NOW - minutes * MINUTE });
const dead = (minutes) => ({ alive: false, state: "receiving", announced: NOW - minutes * MINUTE });
const logged = { log: { through: NOW } };

/** Each buffer is its channels and its state. All have had the pulses up to 1000. */
function stream(name, ...buffers) {
  const common = { log: null, published_through: null, highest_pulse_id: 1000, newest_pulse_id: 1000 };
  return {
    name,
    buffers: buffers.map(([, state], id) => ({ ...common, id, ...state })),
    channels: [...new Set(buffers.flatMap(([channels]) => channels))],
    channelsOf: new Map(buffers.map(([channels], id) => [id, channels])),
  };
}

const [LATER, EARLIER] = [{ pulseId: 9000 }, { pulseId: 500 }];
const ago = (minutes) => ({ moment: { wall: NOW - minutes * MINUTE } });

for (const [what, state, start, expected] of [
  ["alive", living, LATER, "read"],
  ["dead for seconds", dead(0.2), LATER, "read"],
  ["dead for days", dead(5000), LATER, "owed"],
  ["dead, with the range in its log", { ...dead(5000), ...logged }, EARLIER, "read"],
  ["dead, with a log that may go on beyond its last entry", { ...dead(5), ...logged }, { pulseId: 1100 }, "read"],
  ["being restarted", { ...stopped(0.1), ...logged }, LATER, "owed"],
  ["retired", { ...stopped(11), ...logged }, LATER, "left out"],
  ["retired before the range's time", { ...stopped(11), ...logged }, ago(10), "left out"],
  ["retired after the range's time", { ...stopped(11), ...logged }, ago(12), "read"],
  ["retired after the range, without a log", stopped(11), EARLIER, "owed"],
  ["retired with the range in the log of 0.2.0", { ...stopped(11), published_through: 1 }, EARLIER, "read"],
  ["retired after its ids started again", { ...stopped(11), ...logged, newest_pulse_id: 3 }, EARLIER, "read"],
]) {
  test(`a glob's match in a stream that is ${what} is ${expected}`, () => {
    const streams = [stream("bpm", [["B:X"], living]), stream("gas", [["G:X", "G:Y"], state])];
    const { names, owed, warnings } = chooseStreams(streams, new ChannelFilter(["*:X"]), start, NOW);
    assert.deepEqual(names, expected === "read" ? ["bpm", "gas"] : ["bpm"]);
    assert.deepEqual(owed, expected === "owed" ? ["G:X"] : []);
    assert.equal(warnings.length, expected === "read" ? 0 : 1);
  });
}

test("a stream whose channels have moved to another is passed over, but only if that one can serve them", () => {
  const choose = (...streams) => chooseStreams(streams, new ChannelFilter(["*"]), LATER, NOW);
  for (const state of [dead(0.2), dead(5000), stopped(0)])
    assert.deepEqual(choose(stream("new", [["X"], living]), stream("old", [["X"], state])), {
      names: ["new"],
      owed: ["X"],
      warnings: [],
    });
  const once = stream("other", [["Y"], living], [["X"], dead(5000)]);
  assert.deepEqual(choose(once, stream("old", [["X"], dead(5)])).owed, ["X"]);
});
