// Builds each release from the project's own history, and runs it against this one.
// They are built with our modules, which is why picomatch and uplot are among the development dependencies.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { test } from "node:test";
import { assertIncludes, assertPulses, report } from "../support/files.js";
import { acquire, scratch, startWriter, tool } from "../support/processes.js";
import { ids, startBuffered } from "../support/streams.js";
import { startTwins } from "../support/twins.js";

for (const [commit, fileVersion] of [
  ["db7f6d1", 1],
  ["0723914", 2],
]) {
  const skip = spawnSync("git", ["cat-file", "-e", commit]).status !== 0 && "this checkout has no history";

  test(`the buffer and the writer of ${commit} each work with ours, by replay and as twins`, { skip }, async (t) => {
    const project = scratch(t);
    execFileSync("sh", ["-c", `git archive ${commit} | tar -x -C "$0"`, project]);
    symlinkSync(resolve("node_modules"), join(project, "node_modules"));
    execFileSync(process.execPath, ["scripts/build.js"], { cwd: project });

    for (const [buffer, writer] of [
      [{ project }, {}],
      [{}, { project }],
    ]) {
      const { address, feed, buffer: running } = await startBuffered(t, [], buffer);
      await feed([...ids(0, 300, 10), 2 ** 40]);
      const { file } = await acquire(t, address, 105, 195, [], writer);
      assertPulses(file, ids(110, 190, 10));
      assertIncludes(report(file, "/acquisition/streams/0"), { transport: "replay" });
      assert.equal(report(file).format_version, writer.project ? fileVersion : 3);
      // It tells no verdict, so our buffer claims none.
      if (writer.project)
        await running.reaches(({ past_readers: [past] }) => past?.state === "unknown" && !past.written);

      const live = await startWriter(t, address, [], writer);
      await live.put("/start_now");
      await feed(ids(310, 400, 10));
      await live.put("/stop_now");
      await live.finished();
      assertPulses(live.file, ids(310, 400, 10));
    }

    for (const options of [[{ project }], [{}, { project }]]) {
      const { address, feed } = await startTwins(t, { options });
      await feed(ids(1, 100), { lacks: [(id) => id % 20 === 5, (id) => id % 20 === 15] });
      assertPulses((await acquire(t, address, 10, 90)).file, ids(10, 90));
    }

    // It cannot describe itself, and is found by its channels all the same.
    const { source, address, feed } = await startBuffered(t, [], { project });
    const path = join(scratch(t), "streams.yaml");
    writeFileSync(path, `streams: {bpm: {source: "${source.address}", at: "${address}"}}`);
    assert.match((await tool(t, "streams", path)).stdout, new RegExp(`bpm +silent .* 0.${fileVersion}.0`));
    await feed(ids(1, 100));
    assertIncludes(await tool(t, "streams", path, "A"), { code: 0, stdout: /A +bpm/ });
    assertPulses((await acquire(t, path, 10, 90, ["--channels", "*"])).file, ids(10, 90));
  });
}
