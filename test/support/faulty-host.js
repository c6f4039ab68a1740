// Loaded into a process under test, to give it alone a clock that steps and a disk that fails. It follows the JSON file
// that HOST_FAULTS names: `step` is how many milliseconds the clock is ahead, and `bad` lists the unreadable stretches
// of files, each as its `path`, `from` and `to`.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

let known = { stamp: "", faults: {} };

/** The file is replaced whole for each change. */
function faults() {
  const { ino, mtimeMs } = fs.statSync(process.env.HOST_FAULTS);
  const stamp = `${ino} ${mtimeMs}`;
  if (stamp !== known.stamp) known = { stamp, faults: JSON.parse(fs.readFileSync(process.env.HOST_FAULTS, "utf8")) };
  return known.faults;
}

const realNow = Date.now;
Date.now = () => realNow() + (faults().step ?? 0);

const realOpen = fs.promises.open;
fs.promises.open = async (path, ...rest) => {
  const file = await realOpen(path, ...rest);
  const realRead = file.read.bind(file);
  file.read = async (to, at, length, position) => {
    const hit = faults().bad?.find((bad) => bad.path === path && bad.from < position + length && position < bad.to);
    if (!hit) return realRead(to, at, length, position);
    // Linux may give the bytes before a bad sector, and fail only the next read.
    if (hit.short && hit.from > position) return realRead(to, at, hit.from - position, position);
    throw Object.assign(new Error("EIO: i/o error, read"), { code: "EIO" });
  };
  return file;
};
syncBuiltinESMExports();
