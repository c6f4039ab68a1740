// The memory of the writer and of the buffer, and the buffer's pauses.
import { statSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { scratch, startWriter } from "../test/support/processes.js";
import { startPeer } from "../test/support/python.js";
import { BASE } from "../test/support/streams.js";
import { follow, here, LOADS, LONG_MS, python, round, scoped, startBuffered, table, usageOf } from "./harness.js";

const probed = (env) => ({
  env: { ...process.env, NODE_OPTIONS: `--import ${pathToFileURL(here("probe.js"))}`, ...env },
});

/** The source runs in bursts that keep the writer as far behind as the ring safely allows. */
async function peakOver(t, load, count, options) {
  const burst = Math.min(count, load.count) / 3;
  const { source, buffer } = await startBuffered(t, load.source, ["-b", 2 * burst + 10]);
  const writer = await startWriter(t, buffer.address, load.flags, options);
  await writer.range(BASE, BASE + count - 1);
  const followed = follow(writer);
  for (let sent = 0; sent < count; sent += burst) {
    await writer.written(sent - burst);
    await source.send(BASE + sent, burst);
  }
  const { peakMb } = await followed;
  await python(t, "verify", writer.file, load.source, BASE, count);
  return `${round(peakMb)} (${round(statSync(writer.file).size / 1e9)} GB)`;
}

export async function writerMemory({ wanted }) {
  const row = table(
    "The writer's peak MB, and the size of its verified file",
    "Load",
    "Pulses",
    "That run",
    "Ten times as long",
    "Disk at 10 or 100 MB/s",
  );
  for (const load of LOADS.filter(wanted)) {
    const count = load.source.startsWith("camera") ? 600 : 6000;
    const slow = probed({ SLOW_DISK_MB: load.name === "scalars" ? "10" : "100" });
    const run = (pulses, options) => scoped((t) => peakOver(t, { ...load, count }, pulses, options));
    row(load.name, count, await run(count), await run(10 * count), await run(count, slow));
  }
}

async function longestPause(buffer) {
  buffer.stdout = "";
  buffer.child.kill("SIGUSR2");
  await buffer.logged(/pause \S+\n/);
  return Number(buffer.stdout.split(" ")[1]);
}

export async function bufferMemory() {
  const row = table(
    "The buffer: a full ring, turned over for 30 s at 100 Hz, with systemd's notices",
    "Ring",
    "Held MB",
    "Peak MB",
    "1.25 × held + 150",
    "Longest pause ms",
    "Notices",
    "Messages missed",
  );
  for (const [name, load, count, flags] of [
    ["60,000 × 1,000 scalars", "scalars", 60_000, ["-b", 60_000]],
    ["4 GiB of camera", "camera", 1700, ["--buffer_bytes", "4G"]],
    ["100 × camera", "camera", 100, ["-b", 100]],
  ]) {
    await scoped(async (t) => {
      const NOTIFY_SOCKET = join(scratch(t), "notify");
      const listener = startPeer(t, "listen", NOTIFY_SOCKET);
      await listener.logged(/listening/);
      const { source, buffer } = await startBuffered(
        t,
        load,
        flags,
        probed({ NOTIFY_SOCKET, WATCHDOG_USEC: "3000000" }),
      );
      await source.send(BASE, count);
      await buffer.reaches(({ messages }) => messages === count, LONG_MS);
      await longestPause(buffer);
      listener.stdout = "";
      await source.send(BASE + count, 3000, 100);
      const { bytes_held, missing_pulses } = await buffer.received(count + 3000);
      const held = bytes_held / 1e6;
      row(
        name,
        held,
        usageOf(buffer).peakMb,
        1.25 * held + 150,
        await longestPause(buffer),
        listener.stdout.match(/WATCHDOG/g).length,
        missing_pulses,
      );
    });
  }
}
