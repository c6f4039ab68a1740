// Gives one process a faulty disk.
import { realpathSync } from "node:fs";
import { fileURLToPath } from "node:url";

const PRELOAD = fileURLToPath(new URL("faulty-disk.cjs", import.meta.url));

/**
 * The options that start a process for which the files in `folder` have these faults:
 *
 * - `fail`: `{ calls, at, errno, lasting }`. Of those calls ("write", "ftruncate", "fsync"), number `at` fails, and with
 *   `lasting` all later ones do.
 * - `snapshots`: a folder that gets a numbered copy of `folder` before each such call.
 * - `stallWhile`: such calls wait for as long as a file of this path exists.
 * - `firstInode`: inodes are numbered from here on, given as a decimal text.
 * - `fileSystem`: what statfs is to say.
 */
export const faultyDisk = (folder, faults) => ({
  env: {
    ...process.env,
    NODE_OPTIONS: `--require ${JSON.stringify(PRELOAD)}`,
    FAULTY_DISK: JSON.stringify({ folder: realpathSync(folder), ...faults }),
  },
});
