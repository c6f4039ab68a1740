// One block of a sealed segment, with those of its columns that have been read.
import { MessageMemory, release } from "../../../bsread/memory.js";
import type { Mark } from "../../entry.js";
import type { Read } from "../stored-file.js";
import { COLUMN_PARTS, StoredColumn } from "./column.js";
import { type BlockPlace, DATA_HEADERS, decodeHead, firstFrameOf, type Head } from "./layout.js";
import { contentOf, partsOf } from "./parts.js";

/** Chunks that follow each other are read together, up to this size. The intake has its turn between two reads. */
const READ_BYTES = 2 ** 20;

let memory = new MessageMemory();

/** Leaves the memory that is kept for further blocks to the garbage collector. */
export function dropSpareMemory(): void {
  memory = new MessageMemory();
}

export interface BlockFile {
  read: Read;
  /** Tells of damage that costs messages. */
  report(position: number, where?: string): void;
}

/** Hands `use` the content of each chunk between these offsets. False if one is damaged, or the file has gone. */
export async function readChunks(
  file: BlockFile,
  offsets: readonly number[],
  use: (content: Buffer, index: number) => void,
): Promise<boolean> {
  const [start] = offsets;
  const length = offsets[offsets.length - 1] - start;
  const room = memory.allocateAlone(Math.max(length, READ_BYTES));
  try {
    const bytes = await file.read(start, room.subarray(0, length));
    for (let index = 0; bytes && index < offsets.length - 1; index++) {
      const content = contentOf(bytes.subarray(offsets[index] - start, offsets[index + 1] - start), offsets[index]);
      if (!content) {
        file.report(offsets[index]);
        return false;
      }
      use(content, index);
    }
    return bytes !== null;
  } finally {
    release([room]);
  }
}

export class Block {
  /** By frame. The second frames are in `headers`, deflated. */
  readonly columns = new Map<number, StoredColumn>();
  headers: Buffer[] | null = null;
  bytes = 0;
  /** Its readers, and the cache while it is in there. */
  private holds = 1;
  private readonly loaded = new Set<number>();
  private loading: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly place: BlockPlace,
    readonly head: Head,
  ) {}

  /** It comes held. Null if its head cannot be read. */
  static async open(file: BlockFile, place: BlockPlace): Promise<Block | null> {
    let block: Block | null = null;
    await readChunks(file, [place.offset, place.offset + place.headBytes], (content) => {
      block = new Block(place, decodeHead(content));
    });
    return block;
  }

  get rows(): number {
    return this.head.seq.length;
  }

  markAt(row: number): Mark {
    const { seq, boot, malformed, arrival, pulseId } = this.head;
    return { seq: seq[row], boot: boot[row], malformed: malformed[row], arrival: arrival[row], pulseId: pulseId[row] };
  }

  /** Where the rows from `from` on leap in their seqs, or end. */
  endOfRun(from: number, most: number): number {
    const { seq } = this.head;
    const end = Math.min(this.rows, from + most);
    if (seq[end - 1] - seq[from] === end - 1 - from) return end;
    let to = from + 1;
    while (seq[to] === seq[to - 1] + 1) to++;
    return to;
  }

  /** Reads those of these chunks, in rising order, that it lacks. False if one cannot be read. */
  load(file: BlockFile, chunks: readonly number[]): Promise<boolean> {
    const loading = this.loading.then(() => this.loadMissing(file, chunks));
    this.loading = loading.catch(() => {});
    return loading;
  }

  async loadAll(file: BlockFile): Promise<boolean> {
    const count = this.head.chunks.length - 1;
    if (this.loaded.size === count) return true;
    return this.load(file, [...Array(count).keys()]);
  }

  hold(): void {
    this.holds++;
  }

  release(): void {
    if (--this.holds === 0) release(Array.from(this.columns.values(), ({ bytes }) => bytes));
  }

  private async loadMissing(file: BlockFile, chunks: readonly number[]): Promise<boolean> {
    const missing = chunks.filter((chunk) => !this.loaded.has(chunk));
    const offsetOf = (chunk: number): number => this.place.offset + this.place.headBytes + this.head.chunks[chunk];
    for (let next = 0; next < missing.length; ) {
      const first = missing[next];
      const offsets = [offsetOf(first)];
      do offsets.push(offsetOf(missing[next++] + 1));
      while (missing[next] === missing[next - 1] + 1 && offsetOf(missing[next] + 1) - offsets[0] <= READ_BYTES);
      const take = (content: Buffer, index: number): void => {
        this.decode(first + index, content);
        this.loaded.add(first + index);
      };
      if (!(await readChunks(file, offsets, take))) return false;
    }
    return true;
  }

  private decode(chunk: number, content: Buffer): void {
    if (chunk === DATA_HEADERS) {
      this.headers = partsOf(Buffer.from(content));
      this.bytes += content.length;
      return;
    }
    const parts = partsOf(content);
    for (let frame = firstFrameOf(chunk); parts.length > 0; frame++) {
      const column = new StoredColumn(parts.splice(0, COLUMN_PARTS), this.head, allocate);
      this.columns.set(frame, column);
      this.bytes += column.footprint;
    }
  }
}

const allocate = (length: number): Buffer => memory.allocate(length);
