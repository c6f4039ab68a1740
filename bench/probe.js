// Loaded into a process under measurement. SIGUSR2 prints its longest pause since the last such signal.
// With SLOW_DISK_MB, it also holds the writer's disk to that many megabytes a second.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { monitorEventLoopDelay } from "node:perf_hooks";

const delays = monitorEventLoopDelay({ resolution: 1 });
delays.enable();
process.on("SIGUSR2", () => {
  console.log(`pause ${delays.max / 1e6}`);
  delays.reset();
});

if (process.env.SLOW_DISK_MB) {
  const never = new Int32Array(new SharedArrayBuffer(4));
  const { writevSync, openSync } = fs;
  fs.writevSync = (...args) => {
    const bytes = writevSync(...args);
    Atomics.wait(never, 0, 0, bytes / 1000 / process.env.SLOW_DISK_MB);
    return bytes;
  };
  // Such a disk takes no writes past the page cache, which would go by way of another thread.
  fs.openSync = (path, flags, ...rest) => openSync(flags & fs.constants.O_DIRECT ? "" : path, flags, ...rest);
  syncBuiltinESMExports();
}
