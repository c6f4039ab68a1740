// Loaded into a process and its threads by `faultyDisk` of disk.js. It gives the files of one folder a faulty disk.
const fs = require("node:fs");
const { syncBuiltinESMExports } = require("node:module");
const { join } = require("node:path");
const { getSystemErrorMap } = require("node:util");

const { folder, snapshots, fail, stallWhile, firstInode, fileSystem } = JSON.parse(process.env.FAULTY_DISK);
const real = { ...fs };
const pathOf = (file) => (typeof file === "number" ? real.readlinkSync(`/proc/self/fd/${file}`) : String(file));
const isOurs = (file) => pathOf(file).startsWith(folder);

/** Replaces a function of `fs`, for the folder's files. */
function wrap(name, replacement) {
  fs[name] = (...args) => (isOurs(args[0]) ? replacement(...args) : real[name](...args));
}

/** With the text that Node gives it. */
function systemError(number, syscall) {
  const unknown = `Unknown system error -${number}`;
  const [code, text] = getSystemErrorMap().get(-number) ?? [unknown, unknown];
  return Object.assign(new Error(`${code}: ${text}, ${syscall}`), { errno: -number, code, syscall });
}

let taken = 0;
/** Keeps the folder as a kill at this moment would leave it. */
function snapshot() {
  const copy = join(snapshots, String(taken++));
  real.mkdirSync(copy);
  for (const name of real.readdirSync(folder)) real.copyFileSync(join(folder, name), join(copy, name));
}

let calls = 0;
function before(call) {
  if (snapshots) snapshot();
  while (stallWhile && real.existsSync(stallWhile)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
  if (!fail?.calls.includes(call)) return;
  calls++;
  if (calls === fail.at || (fail.lasting && calls > fail.at)) throw systemError(fail.errno, call);
}

if (snapshots || fail || stallWhile) {
  // The kernel, too, may stop a write between two pages.
  wrap("writevSync", (fd, pieces, position) => {
    before("write");
    return real.writevSync(fd, pieces.slice(0, Math.max(4, pieces.length >> 1)), position);
  });
  for (const call of ["ftruncate", "fsync"]) {
    wrap(`${call}Sync`, (...args) => {
      before(call);
      return real[`${call}Sync`](...args);
    });
  }
}

if (firstInode) {
  const inodes = new Map();
  for (const name of ["statSync", "fstatSync", "lstatSync"]) {
    wrap(name, (file, options) => {
      const stats = real[name](file, options);
      if (!stats) return stats;
      const key = String(stats.ino);
      if (!inodes.has(key)) inodes.set(key, BigInt(firstInode) + BigInt(inodes.size));
      return Object.assign(stats, { ino: options?.bigint ? inodes.get(key) : Number(inodes.get(key)) });
    });
  }
}

if (fileSystem) wrap("statfsSync", (path) => ({ ...real.statfsSync(path), ...fileSystem }));

syncBuiltinESMExports();
