// A small file beside the history's segments, with a version and a checksum. It is replaced whole, so a kill leaves
// the old or the new.
import { readFile, rename, writeFile } from "node:fs/promises";
import { crc32 } from "node:zlib";
import { codeOf, messageOf } from "../../system/errors.js";
import type { Notes, NotesFound } from "./store.js";

/** Version 1 had no checksum, and its content stood beside its `version`. */
const VERSION = 2;

export class NotesFile implements Notes {
  bytes = 0;
  /** Resolves once all that was asked for has been written, or has failed. */
  written: Promise<void> = Promise.resolve();
  private waiting: string | null = null;
  private found: Promise<NotesFound> | null = null;

  constructor(
    private readonly path: string,
    private readonly onDamage: (where: string) => void,
    private readonly onWriteError: (cause: string) => void,
  ) {}

  read(): Promise<NotesFound> {
    this.found ??= this.load();
    return this.found;
  }

  private async load(): Promise<NotesFound> {
    try {
      const stored = JSON.parse(await readFile(this.path, "utf8"));
      if (stored.version === 1) return { state: "unchecked", content: stored };
      if (stored.version === VERSION && stored.crc32 === crc32(JSON.stringify(stored.content)))
        return { state: "sound", content: stored.content };
    } catch (error) {
      if (codeOf(error) === "ENOENT") return { state: "missing" };
    }
    this.onDamage(this.path);
    return { state: "damaged" };
  }

  /** A content that is still waiting for its turn gives way to this one. */
  write(content: object): void {
    if (this.waiting === null) this.written = this.written.then(() => this.replace());
    this.waiting = JSON.stringify({ version: VERSION, crc32: crc32(JSON.stringify(content)), content });
    this.bytes = this.waiting.length;
  }

  private async replace(): Promise<void> {
    const text = this.waiting as string;
    this.waiting = null;
    try {
      await writeFile(`${this.path}.new`, text, { flush: true });
      await rename(`${this.path}.new`, this.path);
    } catch (error) {
      this.onWriteError(messageOf(error));
    }
  }
}
