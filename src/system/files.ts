// Folders and names: making them, making them last, and telling which file a name leads to.
import { closeSync, existsSync, fstatSync, fsyncSync, lstatSync, mkdirSync, openSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { dirname, join, parse, resolve } from "node:path";
import { codeOf } from "./errors.js";

/**
 * The same text for all names and descriptors of one file, and for no other file.
 * Inode numbers are read as bigints: Lustre's are near 2^57, where neighbours round to the same double.
 */
export function identityOf(file: string | number): string {
  const { dev, ino } = typeof file === "number" ? fstatSync(file, { bigint: true }) : statSync(file, { bigint: true });
  return `${dev}:${ino}`;
}

/** Whether the path leads to the file of that identity. */
export function leadsTo(path: string, identity: string): boolean {
  try {
    return identityOf(path) === identity;
  } catch {
    return false;
  }
}

/** Node's recursive mkdir never returns for some folders that cannot be made, such as those under /proc. */
export function makeFolders(path: string): void {
  if (existsSync(path)) return;
  makeFolders(dirname(resolve(path)));
  try {
    mkdirSync(path);
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
  }
}

function unlessUnsyncable(error: unknown): void {
  if (!["EACCES", "EINVAL", "ENOTSUP"].includes(codeOf(error) ?? "")) throw error;
}

/** Makes a folder's new entries survive a power cut, where its file system and permissions allow. */
export function syncFolder(path: string): void {
  try {
    const fd = openSync(path, "r");
    try {
      fsyncSync(fd);
    } finally {
      closeSync(fd);
    }
  } catch (error) {
    unlessUnsyncable(error);
  }
}

/** The same, without blocking. */
export const syncFolderLater = (path: string): Promise<void> =>
  open(path, "r")
    .then((folder) => folder.sync().finally(() => folder.close()))
    .catch(unlessUnsyncable);

/** The first free name beside `run.h5` of the kind `run.moved-1.h5`, where the word is "moved". */
export function freeSibling(path: string, word: string, keepExtension = true): string {
  const { dir, name, ext } = parse(path);
  for (let copy = 1; ; copy++) {
    const candidate = join(dir, `${name}.${word}-${copy}${keepExtension ? ext : ""}`);
    if (!lstatSync(candidate, { throwIfNoEntry: false })) return candidate;
  }
}

/** A hidden name beside a file, for what is to replace it. */
export function draftOf(path: string, purpose: string): string {
  const { dir, base } = parse(path);
  return join(dir, `.${base.slice(-100)}.${purpose}`);
}
