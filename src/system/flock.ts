// The lock that HDF5 itself takes on a file: shared to read it, exclusive to write it. While we hold it shared, h5py
// can read the file, and is refused if it opens it for writing. Node has no flock, so the program of that name
// takes it on our descriptor, where it stays until we close that.
import { spawnSync } from "node:child_process";
import { UserError } from "./errors.js";

const HELD_BY_OTHERS = 75;

/** Returns why locks are not to be had here, or null. Throws if another program is writing the file. */
export function lockAgainstWriters(fd: number, path: string): string | null {
  const { status, error, stderr } = spawnSync("flock", ["--shared", "--nonblock", "-E", `${HELD_BY_OTHERS}`, "3"], {
    stdio: ["ignore", "ignore", "pipe", fd],
    encoding: "utf8",
    timeout: 5000,
  });
  if (status === HELD_BY_OTHERS) throw new UserError(`another program has ${path} open for writing`);
  if (status === 0) return null;
  const cause = error ? `the program flock cannot be run: ${error.message}` : stderr.trim();
  return `Cannot lock ${path} (${cause}), so other programs are not kept from changing it.`;
}
