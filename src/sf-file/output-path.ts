// The output file's place: checks it, makes its folders, and clears it without destroying anything.
import {
  closeSync,
  existsSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { messageOf, UserError } from "../system/errors.js";
import { draftOf, freeSibling, makeFolders, syncFolder } from "../system/files.js";
import { isLocked, type Release, tryLock } from "../system/lock.js";
import type { Log } from "../system/log.js";
import { isPartOf, masterPath } from "./names.js";

export const NOWHERE = "/dev/null";

/** Makes the folders, and returns the path with its links resolved. */
function prepare(path: string): string {
  if (path.endsWith("/")) throw new Error("it names a folder");
  makeFolders(dirname(resolve(path)));
  const existing = statSync(path, { throwIfNoEntry: false });
  if (existing && !existing.isFile())
    throw new Error(existing.isDirectory() ? "it is a folder" : "it is not a regular file");
  return existing ? realpathSync(path) : join(realpathSync(dirname(resolve(path))), basename(path));
}

/** Begins the file under a hidden name. It is always the same one, so that what a kill leaves goes at the next try. */
export function createDraft(path: string): string {
  const draft = draftOf(path, "new");
  makeFolders(dirname(path));
  rmSync(draft, { force: true });
  closeSync(openSync(draft, "wx"));
  return draft;
}

function explained<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw new UserError(`cannot write ${path}: ${messageOf(error).replace(/, \w+ '.*$/s, "")}`);
  }
}

export interface Claim {
  path: string;
  release: Release;
}

/** Takes the path for this process alone, and shows that a file can be made there. What is there is not touched. */
export async function claimPath(path: string): Promise<Claim> {
  const real = explained(path, () => prepare(path));
  const release = await tryLock(`file ${real}`);
  if (!release) throw new UserError(`cannot write ${path}: another writer has it open`);
  try {
    explained(path, () => rmSync(createDraft(real)));
    return { path: real, release };
  } catch (error) {
    release();
    throw error;
  }
}

/** Whether a writer on this host has the file open, or the master whose part it is. */
export async function isBeingWritten(path: string): Promise<boolean> {
  const real = existsSync(path) ? realpathSync(path) : path;
  return (await isLocked(`file ${real}`)) || isLocked(`file ${masterPath(real)}`);
}

function clear(path: string, rolling: boolean, overwrite: boolean, log: Log): void {
  const exists = lstatSync(path, { throwIfNoEntry: false }) !== undefined;
  const folder = dirname(path);
  const parts = exists || rolling ? readdirSync(folder).filter((name) => isPartOf(path, name)) : [];
  const names = exists ? [basename(path), ...parts] : parts;
  if (names.length === 0) return;
  if (overwrite) {
    for (const name of names) rmSync(join(folder, name));
    return;
  }
  const aside = freeSibling(path, "moved", parts.length === 0);
  // A master finds its parts by name, so they move into a folder together.
  if (parts.length > 0) mkdirSync(aside);
  for (const name of names) renameSync(join(folder, name), parts.length > 0 ? join(aside, name) : aside);
  log.warn(`${path} existed already, and was moved to ${aside}.`);
}

/** Gives a finished file the path that was claimed for it, and only then clears away what was there. */
export function publish(draft: string, { path }: Claim, overwrite: boolean, log: Log): void {
  explained(path, () => {
    clear(path, false, overwrite, log);
    renameSync(draft, path);
    syncFolder(dirname(path));
  });
}

/** Claims the path, and clears it for the file that is to come. */
export async function createOutput(path: string, rolling: boolean, overwrite: boolean, log: Log): Promise<Claim> {
  const claim = await claimPath(path);
  try {
    explained(path, () => clear(claim.path, rolling, overwrite, log));
    return claim;
  } catch (error) {
    claim.release();
    throw error;
  }
}
