import assert from "node:assert/strict";
import { test } from "node:test";
import { Chronicle } from "../../dist/src/buffer/chronicle.js";
import { Outages } from "../../dist/src/buffer/outages.js";
import { BASE, ids } from "../support/ids.js";

/** A buffer in made-up time, in which the id is BASE and a hundred for each second. */
function buffer() {
  let [chronicle, time, seq] = [new Chronicle(), 0, 0];
  const start = () => {
    chronicle.noteLink(false, seq, time);
    chronicle.noteLink(true, seq, time);
  };
  start();
  return {
    /** `idOf` gives what is sent for an id, or null. */
    run(seconds, idOf = (id) => id) {
      for (const _ of ids(1, 100 * seconds)) {
        time += 10;
        chronicle.passTime(time, 0);
        const pulseId = idOf(BASE + time / 10);
        if (pulseId !== null) chronicle.add({ seq: seq++, pulseId, arrival: time });
      }
    },
    freeze(seconds) {
      time += 1000 * seconds;
    },
    link: (connected) => chronicle.noteLink(connected, seq, time),
    restart(seconds) {
      chronicle = new Chronicle(
        chronicle.legs,
        chronicle.breaks,
        new Outages(structuredClone(chronicle.outages.saved)),
      );
      time += 1000 * seconds;
      seq = 1000 * time;
      start();
    },
    outages: (receiving = true) =>
      chronicle.outages
        .all(time, receiving)
        .map(({ cause, since, until }) => `${cause} ${until === null ? "on" : Math.round((until - since) / 1000)}`),
  };
}
const nothing = () => null;

test("each stretch of an outage has its own cause", () => {
  const { run, freeze, link, restart, outages } = buffer();
  run(5);
  run(60, nothing);
  restart(3);
  run(20, nothing);
  freeze(12);
  link(false);
  run(7, nothing);
  restart(4);
  run(9, nothing);
  const past = ["source 60", "restart 3", "source 20", "frozen 12", "link 7", "restart 4"];
  assert.deepEqual(outages(false), [...past, "source on"]);
  run(1);
  assert.deepEqual(outages(), [...past, "source 9"]);
});

test("half an hour of id 0 is no restart, and a silence within it is the source's", () => {
  const { run, outages } = buffer();
  run(5);
  run(1800, () => 0);
  assert.deepEqual(outages(), ["timing on"]);
  run(30, nothing);
  run(4, () => 0);
  run(1);
  assert.deepEqual(outages(), ["timing 1800", "source 30", "timing 4"]);
});

test("a slow stream's pauses, a stray and a jump are no outages, and a link that flaps is one", () => {
  const { run, link, restart, outages } = buffer();
  const slow = (id) => (id % 800 === 0 ? id : null);
  run(60, slow);
  restart(2);
  run(60, slow);
  run(30, (id) => (id % 500 === 0 ? 7 : id));
  run(30, (id) => id + 100_000);
  for (const _ of ids(1, 50)) {
    link(false);
    run(0.1, nothing);
    link(true);
  }
  run(1, (id) => id + 100_000);
  assert.deepEqual(outages(), ["restart 2", "link 5"]);
});
