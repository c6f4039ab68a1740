import assert from "node:assert/strict";
import { test } from "node:test";
import { datasetsOf, report } from "../support/files.js";
import { PARAMETERS, startWriter } from "../support/processes.js";
import { capture, fixture, startBuffered, startClient } from "../support/streams.js";

for (const name of ["plain", "changing", "lz4", "bitshuffle_lz4"]) {
  test(`the ${name} capture passes through both executables`, async (t) => {
    const messages = capture(name);
    const { source, buffer, address } = await startBuffered(t);
    for (const { frames } of messages) await source.send(frames);
    await buffer.received(messages.length);
    assert.deepEqual(
      await startClient(t, address).take(messages.length),
      messages.map(({ frames }) => frames),
    );

    const writer = await startWriter(t, address);
    await writer.call("POST", "/parameters", PARAMETERS);
    await writer.range(messages[0].pulse_id, messages.at(-1).pulse_id);
    await writer.finished();
    assert.match(writer.stderr, /Compacted the datasets.*File closed in/);
    assert.equal(report(writer.file).complete, 1);

    const ours = datasetsOf(writer.file);
    for (const [row, { values, frames }] of messages.entries()) {
      const { sec, ns } = JSON.parse(frames[0]).global_timestamp;
      const time = BigInt(sec) * 10n ** 9n + BigInt(ns);
      assert.equal(ours["acquisition/streams/0/timestamp"].value[row], time);
      for (const [channel, sent] of Object.entries(values)) {
        assert.equal(ours[`data/${channel}/is_data_present`].value[row], sent === null ? 0 : 1);
        assert.equal(ours[`data/${channel}/timestamp`].value[row], sent === null ? 0n : time);
        if (sent === null) continue;
        const earlier = ours[`data/${channel}/data(1)`];
        const { value, shape } = earlier && row < earlier.shape[0] ? earlier : ours[`data/${channel}/data`];
        const width = value.length / shape[0];
        const expected = typeof sent === "string" ? [sent] : sent.map(typeof value[0] === "bigint" ? BigInt : Number);
        assert.deepEqual([...value.slice(row * width, (row + 1) * width)], expected, channel);
      }
    }

    if (name.includes("lz4")) return;
    for (const [path, reference] of Object.entries(datasetsOf(fixture(`${name}.h5`))))
      assert.deepEqual(ours[path], reference, path);
    assert.equal(ours["data/NEVER/data"], undefined);
  });
}
