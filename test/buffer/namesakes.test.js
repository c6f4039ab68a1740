import assert from "node:assert/strict";
import { test } from "node:test";
import { pack } from "../../dist/src/bsread/packed.js";
import { Backlog } from "../../dist/src/buffer/backlog.js";
import { Namesakes } from "../../dist/src/buffer/outputs/namesakes.js";
import { Ring } from "../../dist/src/buffer/ring.js";
import { BASE } from "../support/ids.js";

/**
 * Runs two buffers for 30 s of made-up time. Each is a function of the tick, at 100 Hz, that gives its message as
 * `[id, value]` or nothing. Returns for each the reason of its first alarm, or null.
 */
function alarmsOf(sources, channels = [["A"], ["A"]]) {
  let time = 0;
  const buffers = sources.map((source, at) => {
    const messages = new Backlog(new Ring(6000, 2 ** 30), null, undefined, { now: () => time, wallAt: (t) => t });
    return {
      source,
      messages,
      namesakes: new Namesakes(messages),
      address: `b${at}`,
      channels: channels[at],
      alarm: null,
    };
  });
  for (let tick = 0; tick < 3000; tick++, time += 10) {
    for (const [at, own] of buffers.entries()) {
      const [pulseId, value] = own.source(tick) || [];
      const frames = [`${pulseId}`, "header", `${value}`].map((text) => Buffer.from(text));
      if (pulseId !== undefined) own.messages.append({ pulseId, packed: pack(frames) });
      own.messages.chronicle.passTime(time, 0);
      if (tick % 100 === 37 * at) own.namesakes.sample();
      if (tick % 200 !== 50 + at) continue;
      const { address, channels, namesakes } = buffers[1 - at];
      own.namesakes.compare([{ address, channels, samples: namesakes.samples, rivals: namesakes.found }], own, time);
      own.alarm ??= own.namesakes.rivals.get(address) ?? null;
    }
  }
  return buffers.map(({ alarm }) => alarm);
}

const steady = (tick) => [BASE + tick, tick];
const restarting = (first) => (tick) => [tick < 1000 ? first + tick : tick - 999, tick];
const untimed = (tick) => [tick < 1500 ? 0 : BASE + tick, tick];
const lagging = (source, ticks) => (tick) => tick >= ticks && source(tick - ticks);
const shares = (source) => [0, 1].map((share) => (tick) => tick % 2 === share && source(tick));

test("twins raise no alarm", () => {
  const pairs = {
    alike: [steady, steady],
    "on a PUSH source": shares(steady),
    "one 20 s behind": [steady, lagging(steady, 2000)],
    "with id 0 for a while": [untimed, lagging(untimed, 200)],
    "sharing an id that stands still": shares((tick) => [BASE + Math.min(tick, 500), tick]),
    "seeing the ids fall far, 2 s apart": [restarting(BASE), lagging(restarting(BASE), 200)],
    "seeing the same ids again, 2 s apart": [restarting(1), lagging(restarting(1), 200)],
    "sharing ids that start again": shares(restarting(2)),
    "one falling silent before the ids start again": [restarting(BASE), (tick) => tick < 990 && steady(tick)],
  };
  for (const [what, pair] of Object.entries(pairs)) assert.deepEqual(alarmsOf(pair), [null, null], what);
});

test("both of two different sources raise the alarm", () => {
  const other = (tick) => [BASE + tick, -tick];
  for (const [alarms, reason] of [
    [alarmsOf([steady, other]), /different bytes for pulse/],
    [alarmsOf([steady, lagging(other, 1000)]), /different bytes for pulse/],
    [alarmsOf([steady, (tick) => [1 + tick, tick]]), /it is at pulse/],
    [alarmsOf(shares(steady), [["A"], ["B"]]), /no channel in common/],
  ]) {
    assert.match(alarms[0], reason);
    assert.notEqual(alarms[1], null);
  }
});
