// The file in which the history keeps the buffer's chronicle. It is replaced whole, so a kill leaves the old or the new.
import { readFile, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../../system/errors.js";

export class Notes {
  bytes = 0;
  /** Resolves once all that was asked for has been written, or has failed. */
  written: Promise<void> = Promise.resolve();
  private readonly path: string;
  private waiting: string | null = null;

  constructor(
    folder: string,
    private readonly onError: (cause: string) => void,
  ) {
    this.path = join(folder, "CHRONICLE");
  }

  read(): Promise<string | null> {
    return readFile(this.path, "utf8").catch(() => null);
  }

  /** A text that is still waiting for its turn gives way to this one. */
  write(text: string): void {
    if (this.waiting === null) this.written = this.written.then(() => this.replace());
    this.waiting = text;
    this.bytes = text.length;
  }

  private async replace(): Promise<void> {
    const text = this.waiting as string;
    this.waiting = null;
    try {
      await writeFile(`${this.path}.new`, text);
      await rename(`${this.path}.new`, this.path);
    } catch (error) {
      this.onError(messageOf(error));
    }
  }
}
