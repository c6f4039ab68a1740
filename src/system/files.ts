// Folders and names: making them, and making them last.
import { closeSync, existsSync, fsyncSync, lstatSync, mkdirSync, openSync } from "node:fs";
import { dirname, join, parse, resolve } from "node:path";
import { codeOf } from "./errors.js";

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
    if (!["EACCES", "EINVAL", "ENOTSUP"].includes(codeOf(error) ?? "")) throw error;
  }
}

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
