// How well the files suit their readers, and how fast the codec is.
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { compress, decompress } from "../dist/src/bsread/codec.js";
import { scratch, startWriter, tool } from "../test/support/processes.js";
import { BASE } from "../test/support/streams.js";
import { ours, pythonPrograms } from "./contenders.js";
import { LOADS, median, now, python, scoped, startBuffered, table } from "./harness.js";

/** At the machine's rate, since the chunks of a file follow from the rate at which it began. */
async function recorded(t, load, count) {
  const { source, buffer } = await startBuffered(t, load.source, []);
  const writer = await startWriter(t, buffer.address);
  await writer.range(BASE, BASE + count - 1);
  await source.send(BASE, count, 100);
  await writer.finished();
  return writer.file;
}

export async function reading(options) {
  const row = table("Files", "Measure", "sf-bsread", "Python writer");
  const compare = (title, load, count, measure) =>
    scoped(async (t) => {
      const theirs = options.python_writer && (await pythonPrograms(t, { ...load, slowCount: count }, options)).file;
      row(title, await measure(t, await recorded(t, load, count)), theirs ? await measure(t, theirs) : "");
    });
  const readMs = async (t, file) => (await python(t, "read", file))[0];
  await compare("Ten pulses of 1,000 channels, MB", LOADS[0], 10, (_, file) => statSync(file).size / 1e6);
  await compare("h5py reads one scalar channel of 1,000 pulses, ms", LOADS[0], 1000, readMs);
  await compare("h5py reads one camera frame, ms", LOADS[2], 300, readMs);
  await scoped(async (t) => {
    const { file } = await ours(t, { ...LOADS[2], count: 2000 });
    const began = now();
    const { code } = await tool(t, "inspect", file);
    row(
      `inspect on ${(statSync(file).size / 1e9).toFixed(1)} GB of camera, ms`,
      code === 0 ? now() - began : "failed",
      "",
    );
  });
}

export const codec = () =>
  scoped(async (t) => {
    const path = join(scratch(t), "frame");
    const theirs = await python(t, "codec", path);
    const frame = readFileSync(path);
    const packed = Buffer.from(compress(frame, "bitshuffle_lz4", 2));
    const timeOf = (action) => {
      const began = now();
      action();
      return now() - began;
    };
    const medianMs = (action) => median(Array.from({ length: 200 }, () => timeOf(action)));
    const row = table(
      "bitshuffle_lz4 on one camera frame, one thread",
      "Codec",
      "Compress ms",
      "Decompress ms",
      "Bytes",
    );
    const decodeMs = medianMs(() => decompress(packed, "bitshuffle_lz4", 2, { exact: frame.length }));
    row(
      "sf-bsread",
      medianMs(() => compress(frame, "bitshuffle_lz4", 2)),
      decodeMs,
      String(packed.length),
    );
    row("Python bitshuffle", theirs[0], theirs[1], String(theirs[2]));
  });
