import assert from "node:assert/strict";
import { test } from "node:test";
import { assertIncludes, keptIn, keysOf, pulsesOf, read, report, shapeOf } from "../support/files.js";
import { clearInstant } from "../support/host.js";
import { acquire, startWriter, tool } from "../support/processes.js";
import { bytesOf, ids, message, startBuffered, startClient } from "../support/streams.js";

const named =
  (name, factor = 1) =>
  (id) =>
    message(id, [{ name, value: Float64Array.of(factor * id) }]);

test("streams at 100, 25 and 1 Hz share a file, and one that dies is given up and named", async (t) => {
  const streams = await Promise.all([0, 1, 2].map(() => startBuffered(t)));
  const writer = await startWriter(t, streams.map(({ address }) => address).join(", "));
  await writer.range(1010, 1350);
  await streams[2].feed(ids(800, 1400, 100), named("SHARED", 3));
  await writer.written(3);
  await streams[1].feed(ids(1000, 1200, 4), named("MIDDLE"));
  await streams[0].feed(ids(1000, 1400), named("SHARED"));
  const statistics = await writer.reaches((all) => all.streams[0].finished);
  assert.deepEqual(
    statistics.streams.map(({ finished }) => finished),
    [true, false, true],
  );
  await writer.finished();

  const { file } = writer;
  assert.deepEqual(
    [0, 1, 2].map((stream) => pulsesOf(file, stream)),
    [ids(1010, 1350), ids(1012, 1200, 4), [1100, 1200, 1300]],
  );
  assert.deepEqual(
    [0, 1, 2].map((stream) => report(file, `/acquisition/streams/${stream}`).complete),
    [1, 0, 1],
  );
  assertIncludes(report(file), { complete: 0, reason: new RegExp(`^stream 1 \\(${streams[1].address}\\).*given up`) });
  assert.deepEqual(read(file, "/data/SHARED/data"), ids(1010, 1350));
  assert.deepEqual(read(file, "/data/SHARED@2/data"), [3300, 3600, 3900]);
  assertIncludes(report(file, "/data/SHARED@2"), { name: "SHARED", stream: 2 });
  assert.deepEqual(JSON.parse((await tool(t, "inspect", file, "--json")).stdout).problems, []);
});

test("Array-1.0 messages become a channel beside bsread data, and are forwarded unchanged", async (t) => {
  const [beam, detector] = await Promise.all([startBuffered(t), startBuffered(t)]);
  const array = (id) => {
    const big = id % 2 === 1;
    const pixels = bytesOf(Uint16Array.from(ids(0, 5), (pixel) => 256 * pixel + id));
    const index = id < 4 ? `"frame":${id}` : `"frame":${id + 500},"pulse_id":${id}`;
    const fields = `"gain":${id === 2 ? "2.0" : id === 3 ? "3" : id + 0.5},"word":1844674407370955161${id},"grid":[[1,2],[3,${id}]],"note":"text"`;
    const header = `{"htype":"array-1.0","type":"uint16","shape":[2,3],${index},${fields}${big ? ',"endianness":"big"' : ""}}`;
    return [Buffer.from(header), big ? pixels.swap16() : pixels];
  };
  await beam.feed(ids(1, 5));
  await detector.feed(ids(1, 5), array);
  assert.deepEqual(await startClient(t, detector.address).take(5), ids(1, 5).map(array));

  const flags = ["--array_name", "JF", "--header_values", "gain,word,grid,note,absent"];
  const { file } = await acquire(t, `${beam.address},${detector.address}`, 2, 5, flags);
  assert.deepEqual(keysOf(file, "/data"), ["A", "JF", "JF:absent", "JF:gain", "JF:grid", "JF:note", "JF:word"]);
  assert.deepEqual(shapeOf(file, "/data/JF/data"), [4, 2, 3]);
  assert.deepEqual(
    read(file, "/data/JF/data"),
    ids(2, 5).flatMap((id) => ids(0, 5).map((pixel) => 256 * pixel + id)),
  );
  assert.deepEqual(read(file, "/data/JF/pulse_id"), ids(2, 5));
  assert.deepEqual(read(file, "/data/JF:gain/data"), [2, 3, 4.5, 5.5]);
  assert.deepEqual(
    read(file, "/data/JF:word/data"),
    ids(2, 5).map((id) => 18446744073709551610n + BigInt(id)),
  );
  assert.deepEqual(shapeOf(file, "/data/JF:grid/data"), [4, 2, 2]);
  assertIncludes(report(file), { complete: 0, undecodable_values: 4 });
  assertIncludes(keptIn(file, "kept", 1)[0], { name: "JF:note", bytes: Buffer.from('"text"') });
});

test("streams agree on a stop by time in the ids that one of them has just started again with", async (t) => {
  const [a, b] = await Promise.all([startBuffered(t), startBuffered(t)]);
  const writer = await startWriter(t, `${a.address},${b.address}`, ["--cadence", "any"]);
  await writer.put("/start_now");
  await a.feed(ids(500_000, 500_049));
  await Promise.all([a.feed(ids(1000, 1049)), b.feed(ids(1000, 1049))]);
  const stop = new Date(await clearInstant()).toISOString();
  await writer.put(`/stop_time/${stop}`);
  await a.feed(ids(1050, 1059));
  await writer.finished();
  assert.deepEqual(pulsesOf(writer.file, 0), [...ids(500_000, 500_049), ...ids(1000, 1049)]);
});
