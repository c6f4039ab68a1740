// Loaded into a process under test, to give it alone a clock that steps and a disk that fails. It follows the JSON file
// that HOST_FAULTS names: `step` is how many milliseconds the clock is ahead, and `bad` lists the unreadable stretches
// of files, each as its `path`, `from` and `to`. A read of one that has `hang` never returns.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

let known = { stamp: "", faults: {} };
/** Each `step` that was seen, and the real time `since` which it has held. */
const steps = [];

/** The file is replaced whole for each change. */
function faults() {
  const { ino, mtimeMs } = fs.statSync(process.env.HOST_FAULTS);
  const stamp = `${ino} ${mtimeMs}`;
  if (stamp !== known.stamp) {
    known = { stamp, faults: JSON.parse(fs.readFileSync(process.env.HOST_FAULTS, "utf8")) };
    steps.push({ since: mtimeMs, step: known.faults.step ?? 0 });
  }
  return known.faults;
}

const realNow = Date.now;
Date.now = () => realNow() + (faults().step ?? 0);

const realFstat = fs.fstatSync;
// The kernel dates a write by the clock that steps. Its dates are coarse, so one that equals a step's takes the lower side.
fs.fstatSync = (...args) => {
  const stats = realFstat(...args);
  if (typeof stats.mtimeMs !== "number" || steps.length === 0) return stats;
  const before = steps.findLast(({ since }) => since < stats.mtimeMs) ?? steps[0];
  const after = steps.findLast(({ since }) => since <= stats.mtimeMs) ?? before;
  stats.mtimeMs += Math.min(before.step, after.step);
  return stats;
};

const realOpen = fs.promises.open;
fs.promises.open = async (path, ...rest) => {
  const file = await realOpen(path, ...rest);
  const realRead = file.read.bind(file);
  file.read = async (to, at, length, position) => {
    const hit = faults().bad?.find((bad) => bad.path === path && bad.from < position + length && position < bad.to);
    if (!hit) return realRead(to, at, length, position);
    if (hit.hang) return new Promise(() => {});
    // Linux may give the bytes before a bad sector, and fail only the next read.
    if (hit.short && hit.from > position) return realRead(to, at, hit.from - position, position);
    throw Object.assign(new Error("EIO: i/o error, read"), { code: "EIO" });
  };
  return file;
};
syncBuiltinESMExports();
