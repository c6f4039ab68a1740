// Bytes of the history that have changed on the disk, which gives them without an error.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertPulses, holesOf } from "../support/files.js";
import { acquire, scratch, startBuffer, until } from "../support/processes.js";
import { ids, message, startBuffered } from "../support/streams.js";
import { values } from "../support/values.js";

const flipped = (bytes, ...places) => bytes.map((byte, at) => (places.includes(at) ? byte ^ 1 : byte));
const bodyOf = (bytes, id) => bytes.indexOf(`"pulse_id":${id},`);
const headerOf = (bytes, id) => bytes.lastIndexOf("SFH1", bodyOf(bytes, id));
/** In a sealed file's table. */
const firstBlockOf = (bytes) => bytes.readDoubleLE(28);

/** Each is done to the segment of one start of the buffer, with the pulses from `id` on, and gives those that it costs. */
const ROWS = {
  size: 50,
  ending: ".seg",
  damages: [
    (bytes, id) => [flipped(bytes, bodyOf(bytes, id + 20)), id + 20, id + 20],
    (bytes, id) => [flipped(bytes, headerOf(bytes, id + 20) + 30), id + 20, id + 20, "without an index"],
    (bytes, id) => [flipped(bytes, headerOf(bytes, id + 49) + 30), id + 49, id + 49, "without an index"],
    (bytes, id) => [bytes.subarray(0, headerOf(bytes, id + 40) + 90), id + 40, id + 49],
  ],
};
const COLUMNS = {
  size: 130,
  ending: ".col",
  damages: [
    (bytes, id) => [flipped(bytes, firstBlockOf(bytes) + 9), id, id + 129],
    (bytes, id) => [flipped(bytes, bytes.length - 2049), id, id + 129],
    (bytes, id) => [flipped(bytes, 9, bytes.length - 9), id, id + 129],
    (bytes, id) => [bytes.subarray(0, 100), id, id + 129],
  ],
};

const twoChannels = (id) =>
  message(
    id,
    ["B", "A"].map((name) => ({ name, value: Float64Array.of(id) })),
  );

for (const { size, ending, damages } of [ROWS, COLUMNS]) {
  test(`what damage to a ${ending} file costs is called unreadable, at every try, and no other hole is`, async (t) => {
    const folder = scratch(t);
    const flags = ["-b", 10, "--history", folder, "--history_bytes", "1G"];
    const { source, buffer, feed, address } = await startBuffered(t, flags);
    const named = (end) => readdirSync(folder).filter((name) => name.endsWith(end));
    // A sound segment lies before and after each damaged one.
    const firsts = ids(0, 2 * damages.length).map((start) => 101 + start * size);
    let running = buffer;
    for (const first of firsts) {
      await feed(ids(first, first + size - 1), twoChannels, running);
      await running.kill("SIGTERM");
      running = await startBuffer(t, source.address, flags, { port: buffer.port });
    }
    await until(() => named(ending).length === firsts.length && (ending === ".seg" || named(".seg").length === 0));
    await running.kill("SIGTERM");
    const holes = damages.map((damage, at) => {
      const path = join(folder, named(ending)[2 * at + 1]);
      const [bytes, first, last, withoutIndex] = damage(readFileSync(path), firsts[2 * at + 1]);
      writeFileSync(path, bytes);
      if (withoutIndex) rmSync(path.replace(/seg$/, "idx"));
      return [first, last, "unreadable"];
    });
    running = await startBuffer(t, source.address, flags, { port: buffer.port });
    const end = firsts.at(-1) + size;
    await feed(ids(end + 5, end + 9), twoChannels, running);

    const all = [[90, 100, "not_held"], ...holes, [end, end + 4, "restart"]];
    const held = ids(90, end + 9).filter((id) => !all.some(([first, last]) => id >= first && id <= last));
    for (const choice of [[], ["--channels", "A"]]) {
      const { file } = await acquire(t, address, 90, end + 9, choice);
      assertPulses(file, held, { complete: 0 });
      assert.deepEqual(holesOf(file), all);
    }
    const holesBetween = async (start, stop) =>
      JSON.parse((await values(running, { channel: "A", start, stop })).text).holes.map((hole) => [
        hole.first_pulse_id,
        hole.last_pulse_id,
        hole.cause,
      ]);
    assert.deepEqual(await holesBetween(90, end + 9), all);
    for (const [, last] of holes) assert.deepEqual(await holesBetween(last, last + 5), [[last, last, "unreadable"]]);
    const [, last] = holes[0];
    assert.deepEqual(holesOf((await acquire(t, address, last, last + 5)).file), [[last, last, "unreadable"]]);
  });
}
