// The history's folder: claims it, checks its format, and lists its segments.
import { statSync } from "node:fs";
import { readdir, readFile, rename, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { codeOf, messageOf, UserError } from "../../system/errors.js";
import { makeFolders } from "../../system/files.js";
import { type Release, tryLock } from "../../system/lock.js";
import { HISTORY_VERSION } from "./record.js";
import type { SegmentFiles } from "./segment.js";

const FORMAT = `sf-bsread history ${HISTORY_VERSION}\n`;

export interface Folder {
  release: Release;
  /** Oldest first. */
  segments: SegmentFiles[];
}

async function checkFormat(folder: string): Promise<void> {
  const path = join(folder, "FORMAT");
  try {
    const found = await readFile(path, "utf8");
    if (found !== FORMAT)
      throw new Error(`its FORMAT is ${JSON.stringify(found.trim())}, and this release reads "${FORMAT.trim()}"`);
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error;
    await writeFile(`${path}.new`, FORMAT, { flush: true });
    await rename(`${path}.new`, path);
  }
}

/** A file that cannot be looked at counts as empty, so that it does not keep the buffer from starting. */
function look(path: string): { size: number; mtimeMs: number } {
  try {
    return statSync(path);
  } catch {
    return { size: 0, mtimeMs: Date.now() };
  }
}

/** Synchronous, as many thousands of calls under way at once would take far more memory than their results. */
function measure(folder: string, name: string): SegmentFiles {
  const { size, mtimeMs } = look(join(folder, name));
  const indexBytes = look(join(folder, name.replace("seg", "idx"))).size;
  const writtenAt = performance.now() - Math.max(0, Date.now() - mtimeMs);
  return { seq: Number.parseInt(name, 10), size, indexBytes, writtenAt };
}

export async function claimFolder(folder: string): Promise<Folder> {
  try {
    makeFolders(folder);
    const { dev, ino } = await stat(folder, { bigint: true });
    const release = await tryLock(`history ${dev} ${ino}`);
    if (!release) throw new Error("another buffer is using it");
    await checkFormat(folder);
    const names = (await readdir(folder)).filter((name) => /^\d{16}\.seg$/.test(name)).sort();
    return { release, segments: names.map((name) => measure(folder, name)) };
  } catch (error) {
    throw new UserError(`cannot keep the history in ${folder}: ${messageOf(error)}`);
  }
}
