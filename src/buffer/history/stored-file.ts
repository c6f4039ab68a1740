// A file of the history as its readers have it: read as far as the disk allows, with each damaged place reported once.
import { type FileHandle, open } from "node:fs/promises";
import { codeOf, messageOf } from "../../system/errors.js";
import { salvage } from "./salvage.js";
import { pathOf } from "./stored-segment.js";

/** Where the segments lie, and who hears what is wrong with them. */
export interface Shelf {
  folder: string;
  /** Once for each place. */
  onDamage(where: string): void;
  /** Each time that the disk fails to give bytes. */
  onFailure(cause: string): void;
  /** Each time that an answer leaves messages out, since they are damaged. */
  onSkip(): void;
}

/** Fills `to`, and returns the part that the file reaches to. Null if the file cannot be opened. */
export type Read = (position: number, to: Buffer) => Promise<Buffer | null>;

/** Into memory of its own. Empty if the file cannot be opened. */
export const readAt = async (read: Read, position: number, length: number): Promise<Buffer> =>
  (await read(position, Buffer.allocUnsafe(length))) ?? Buffer.alloc(0);

export class StoredFile {
  /** How often the disk has failed. */
  failures = 0;
  private reported: Set<number> | null = null;

  constructor(
    private readonly shelf: Shelf,
    private readonly seq: number,
    private readonly ending: string,
  ) {}

  /** It is not kept, as there may be tens of thousands of files. */
  get path(): string {
    return pathOf(this.shelf.folder, this.seq, this.ending);
  }

  /** The file is opened only if something is read. Old segments are deleted meanwhile, so a missing one is no damage. */
  async reading<T>(use: (read: Read) => Promise<T>): Promise<T> {
    const opened: { file?: Promise<FileHandle | null> } = {};
    const fail = (error: unknown): void => {
      this.failures++;
      this.shelf.onFailure(`cannot read ${this.path}: ${messageOf(error)}`);
    };
    const read: Read = async (position, to) => {
      opened.file ??= open(this.path).catch((error: unknown) => {
        if (codeOf(error) === "ENOENT") return null;
        this.report(-1, messageOf(error));
        fail(error);
        return null;
      });
      const file = await opened.file;
      return file && salvage(file, position, to, fail);
    };
    try {
      return await use(read);
    } finally {
      void opened.file?.then((file) => file?.close()).catch(() => {});
    }
  }

  report(offset: number, where = `${this.path} at byte ${offset}`): void {
    this.reported ??= new Set();
    if (!this.reported.has(offset)) this.shelf.onDamage(where);
    this.reported.add(offset);
  }
}
