// The history's folder: claims it, checks its format, and lists its segments.
import { readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { readdir, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { codeOf, messageOf, UserError } from "../../system/errors.js";
import { makeFolders, syncFolder } from "../../system/files.js";
import { type Release, tryLock } from "../../system/lock.js";
import { pathOf, type SegmentFiles, UNFINISHED } from "./stored-segment.js";

/** A folder has the second from its first sealed segment on. Releases that know only rows then refuse it. */
const FORMATS = { rows: "sf-bsread history 1\n", columns: "sf-bsread history 2\n" };

export interface Folder {
  release: Release;
  /** Oldest first. */
  segments: (SegmentFiles & { sealed: boolean })[];
}

function writeFormat(folder: string, format: string): void {
  const path = join(folder, "FORMAT");
  try {
    writeFileSync(`${path}.new`, format, { flush: true });
    renameSync(`${path}.new`, path);
  } finally {
    rmSync(`${path}.new`, { force: true });
  }
  syncFolder(folder);
}

function readFormat(folder: string): string | null {
  try {
    return readFileSync(join(folder, "FORMAT"), "utf8");
  } catch (error) {
    if (codeOf(error) === "ENOENT") return null;
    throw error;
  }
}

/** Call it before a sealed segment gets its name. */
export function markAsSealed(folder: string): void {
  if (readFormat(folder) !== FORMATS.columns) writeFormat(folder, FORMATS.columns);
}

function checkFormat(folder: string): void {
  const found = readFormat(folder);
  if (found === null) writeFormat(folder, FORMATS.rows);
  else if (!Object.values(FORMATS).includes(found))
    throw new Error(`its FORMAT is ${JSON.stringify(found.trim())}, and this release reads versions 1 and 2`);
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
function measure(folder: string, name: string): Folder["segments"][number] {
  const { size, mtimeMs } = look(join(folder, name));
  const sealed = name.endsWith(".col");
  const indexBytes = sealed ? 0 : look(join(folder, name.replace("seg", "idx"))).size;
  const writtenAt = performance.now() - Math.max(0, Date.now() - mtimeMs);
  return { seq: Number.parseInt(name, 10), size, indexBytes, writtenAt, sealed };
}

/** The segments' names. Of a sealing that was cut short, either the unfinished file goes or the rows do. */
async function tidy(folder: string): Promise<string[]> {
  const names = (await readdir(folder)).filter((name) => /^\d{16}\.(seg|col|col\.new)$/.test(name)).sort();
  const sealed = new Set(names.filter((name) => name.endsWith(".col")));
  if (sealed.size > 0) markAsSealed(folder);
  const kept: string[] = [];
  for (const name of names) {
    const superseded = name.endsWith(".seg") && sealed.has(name.replace("seg", "col"));
    const leftovers = superseded ? ["idx", "seg"] : name.endsWith(UNFINISHED) ? [UNFINISHED] : [];
    if (leftovers.length === 0) kept.push(name);
    // The sealed file's name has to be on the disk before the rows leave it.
    if (superseded) syncFolder(folder);
    for (const ending of leftovers) await rm(pathOf(folder, Number.parseInt(name, 10), ending)).catch(() => {});
  }
  return kept;
}

export async function claimFolder(folder: string): Promise<Folder> {
  try {
    makeFolders(folder);
    const { dev, ino } = await stat(folder, { bigint: true });
    const release = await tryLock(`history ${dev} ${ino}`);
    if (!release) throw new Error("another buffer is using it");
    checkFormat(folder);
    const names = await tidy(folder);
    return { release, segments: names.map((name) => measure(folder, name)) };
  } catch (error) {
    throw new UserError(`cannot keep the history in ${folder}: ${messageOf(error)}`);
  }
}
