// Opens the files that are read, for one use or for many.
import { statSync } from "node:fs";
import { causeOf } from "../../hdf5/library.js";
import { Hdf5Reader } from "../../hdf5/reader.js";
import { UserError } from "../../system/errors.js";

/** Each open file has caches of its own, so only this many stay open. */
const OPEN_FILES = 12;
const open = new Map<string, Hdf5Reader>();
let keeping = false;

/** For a program whose files do not change while it runs. HDF5 then reads their structure only once. */
export function keepReadersOpen(): void {
  keeping = true;
}

/** It stays open until so many others have been asked for. */
export function readerOf(path: string): Hdf5Reader {
  const file = open.get(path) ?? Hdf5Reader.read(path);
  open.delete(path);
  open.set(path, file);
  for (const [stalePath, stale] of open) {
    if (open.size <= OPEN_FILES) break;
    stale.close();
    open.delete(stalePath);
  }
  return file;
}

export function withReader<T>(path: string, use: (file: Hdf5Reader) => T): T {
  try {
    if (statSync(path).isDirectory()) throw new Error("it is a folder");
    const file = keeping ? readerOf(path) : Hdf5Reader.read(path);
    try {
      return use(file);
    } finally {
      if (!keeping) file.close();
    }
  } catch (error) {
    const cause = causeOf(error).replace("HDF5: file signature not found", "it is no HDF5 file");
    throw new UserError(`cannot read ${path}: ${cause}`);
  }
}
