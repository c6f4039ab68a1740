// What merge and inspect cost, beside a plain h5py script and beside themselves on easier files.
import assert from "node:assert/strict";
import { join } from "node:path";
import { executable, scratch, start, startWriter } from "../test/support/processes.js";
import { PYTHON } from "../test/support/python.js";
import { BASE, ids, message, startBuffered } from "../test/support/streams.js";
import { here, LONG_MS, median, repeat, scoped, table, versionsOf } from "./harness.js";

const [CHANNELS, ROWS] = [50, 60_000];
const MEASURE = `
import resource, subprocess, sys
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(code, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)`;

/** The CPU seconds and the peak bytes of a whole process. */
async function costOf(t, ...command) {
  const running = start(t, PYTHON, ["-c", MEASURE, ...command], { env: { ...process.env, OMP_NUM_THREADS: "1" } });
  await running.exit(LONG_MS);
  const [code, seconds, bytes] = running.stdout.split(" ").map(Number);
  assert.equal(code, 0, running.stderr);
  return { seconds, bytes };
}

/** Every fifth channel has a value at every tenth pulse. */
async function recordings(t, project, jobs) {
  const { address, feed } = await startBuffered(t, ["--buffer_bytes", "1G"]);
  const channelsAt = (id) =>
    ids(0, CHANNELS - 1).map((at) => ({
      name: `C${at}`,
      value: at % 5 < 4 || id % 10 === 0 ? Float64Array.of(id) : null,
    }));
  await feed(ids(BASE, BASE + ROWS - 1), (id) => message(id, channelsAt(id)));
  const files = [];
  for (const [first, last, ...flags] of jobs) {
    const writer = await startWriter(t, address, flags, { project });
    await writer.range(BASE + first, BASE + last);
    await writer.finished();
    files.push(writer.file);
  }
  return files;
}

export async function merging(options) {
  const row = table("merge and inspect", "Version", "Measure", "This", "Beside", "Ratio");
  for (const { name, project } of versionsOf(options)) {
    await scoped(async (t) => {
      const folder = scratch(t);
      const output = join(folder, "merged.h5");
      const script = [PYTHON, here("merging.py")];
      const ours = [process.execPath, executable("sf_bsread", project)];
      const merge = (...files) => [...ours, "merge", ...files, "--output", output, "--overwrite"];
      const measure = async (key, command) =>
        median((await repeat(Number(options.runs), (own) => costOf(own, ...command))).map((cost) => cost[key]));
      const compare = async (title, command, other) => {
        // In turns, so that a slow spell of the machine falls on both.
        const turn = async (own) => [await costOf(own, ...command), await costOf(own, ...other)];
        const pairs = await repeat(options.runs, turn);
        const seconds = [0, 1].map((side) => median(pairs.map((pair) => pair[side].seconds)));
        row(name, title, ...seconds, seconds[0] / seconds[1]);
      };
      const made = async (layout, channels, rows) => {
        const file = join(folder, `${layout}-${channels}-${rows}.h5`);
        await costOf(t, ...script, "write", file, layout, channels, rows);
        return file;
      };
      const ranks = [0, 1].map((rank) => [0, ROWS - 1, "--rank", `${rank}/2`, "--rank_block", 1]);
      const [whole, ...pieces] = await recordings(t, project, [
        [0, ROWS - 1],
        ...ranks,
        [0, ROWS / 2 - 1],
        [ROWS / 2, ROWS - 1],
      ]);
      await compare("CPU s: merge of 50 channels of 60,000 rows, beside the script", merge(whole), [
        ...script,
        "merge",
        whole,
        output,
      ]);
      await compare(
        "CPU s: the same from ranks with blocks of 1, beside two halves",
        merge(...pieces.slice(0, 2)),
        merge(...pieces.slice(2)),
      );
      const [daq, aligned, longer] = [
        await made("daq", 10, 1e6),
        await made("aligned", 10, 1e6),
        await made("aligned", 10, 3e6),
      ];
      await compare(
        "CPU s: inspect of a million rows of the DAQ's, beside ours",
        [...ours, "inspect", daq],
        [...ours, "inspect", aligned],
      );
      const peaks = [await measure("bytes", merge(longer)), await measure("bytes", merge(aligned))];
      row(
        name,
        "Peak MB: merge of 3 million pulses, beside 1 million",
        ...peaks.map((bytes) => bytes / 1e6),
        `${Math.round((peaks[0] - peaks[1]) / 2e6)} B a pulse`,
      );
    });
  }
}
