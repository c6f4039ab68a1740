// The broker's small files. Each is replaced whole, and is on the disk before anyone is told of it.
// Nothing here blocks, so a slow disk holds up no stream.
import { open, readdir, readFile, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import type * as z from "zod";
import { codeOf, messageOf } from "../system/errors.js";
import { draftOf, syncFolderLater } from "../system/files.js";
import { exactJson, parseExact } from "../system/json.js";
import { fromPython } from "./request.js";

/** For `catch`. It gives this value for a file or folder that is not there. */
export const ifMissing =
  <T>(value: T) =>
  (error: unknown): T => {
    if (codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR") return value;
    throw error;
  };

export const namesIn = (folder: string): Promise<string[]> => readdir(folder).catch(ifMissing([]));

export async function storeText(path: string, text: string): Promise<void> {
  const draft = draftOf(path, "new");
  try {
    await rm(draft, { force: true });
    const file = await open(draft, "wx");
    try {
      await file.writeFile(text);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(draft, path);
    await syncFolderLater(dirname(path));
  } catch (error) {
    await rm(draft, { force: true }).catch(() => {});
    throw new Error(`Cannot write ${path}: ${messageOf(error)}.`);
  }
}

export const storeJson = (path: string, value: unknown): Promise<void> => storeText(path, `${exactJson(value, 2)}\n`);

/** Null if there is no such file. */
export async function loadJson<T>(path: string, schema: z.ZodType<T>): Promise<T | null> {
  try {
    const text = await readFile(path, "utf8").catch(ifMissing(null));
    if (text === null) return null;
    const { data, error } = schema.safeParse(parseExact(fromPython(text)));
    if (error) throw new Error(`${error.issues[0].path.join(".")}: ${error.issues[0].message}`);
    return data;
  } catch (error) {
    throw new Error(`Cannot read ${path}: ${messageOf(error)}.`);
  }
}
