// Reads a sealed segment: one file of blocks of columns. A block that cannot be read is reported and left out.
import { rm } from "node:fs/promises";
import type { Slice } from "../../../bsread/slice.js";
import { messageOf } from "../../../system/errors.js";
import { firstIndex } from "../../../system/search.js";
import type { Entry, Goal, Mark } from "../../entry.js";
import type { SliceRequest } from "../store.js";
import { type Shelf, StoredFile } from "../stored-file.js";
import type { SegmentFiles, StoredSegment } from "../stored-segment.js";
import { Block, type BlockFile, readChunks } from "./block.js";
import { type BlockPlace, decodeTable, TABLE_BYTES } from "./layout.js";
import { narrow } from "./narrow.js";
import type { OpenBlocks } from "./open-blocks.js";
import { rebuild } from "./rebuild.js";

const rowOf = (block: Block, seq: number): number => firstIndex(block.rows, (row) => block.head.seq[row] >= seq);

export class SealedSegment implements StoredSegment {
  readonly seq: number;
  readonly size: number;
  readonly indexBytes = 0;
  readonly writtenAt: number;
  readonly successor = null;
  first: Mark | null = null;
  private table: BlockPlace[] | null = null;
  private readonly file: StoredFile;

  constructor(
    private readonly shelf: Shelf,
    files: SegmentFiles,
    private readonly blocks: OpenBlocks,
    ending = "col",
  ) {
    ({ seq: this.seq, size: this.size, writtenAt: this.writtenAt } = files);
    this.file = new StoredFile(shelf, files.seq, ending);
  }

  async firstMark(): Promise<Mark | null> {
    const { failures } = this.file;
    // A search asks this of segments that its range may not reach, so it does not count as leaving messages out.
    const first =
      this.first ??
      (await this.fromBlocks(
        0,
        (block) => block.markAt(0),
        () => {},
      ));
    // After a failed read, another try may find an earlier one.
    if (this.file.failures === failures) this.first = first;
    return first;
  }

  lastMark(): Promise<Mark | null> {
    return this.withFile(async (file) => {
      for (const place of (await this.tableOf(file)).toReversed()) {
        const mark = await this.withBlock(file, place, (block) => block.markAt(block.rows - 1));
        if (mark) return mark;
      }
      return null;
    });
  }

  seek(goal: Goal): Promise<Mark | null> {
    return this.fromBlocks(0, (block) => {
      const row = firstIndex(block.rows, (each) => goal(block.markAt(each)));
      return row < block.rows ? block.markAt(row) : null;
    });
  }

  async marks(seq: number): Promise<Mark[]> {
    const marks = await this.fromBlocks(seq, (block) => {
      const from = rowOf(block, seq);
      return Array.from({ length: block.rows - from }, (_, row) => block.markAt(from + row));
    });
    return marks ?? [];
  }

  async read(seq: number, bytes: number): Promise<Entry[]> {
    const entries = await this.fromBlocks(seq, async (block, file, place) => {
      if (!(await block.loadAll(file))) return null;
      const from = rowOf(block, seq);
      const batch = rebuild(block, from, bytes);
      this.leave(place, block, from + batch.length);
      return batch;
    });
    return entries ?? [];
  }

  /** From the block that has the next message. Null if that one cannot give it. */
  slice(seq: number, request: SliceRequest): Promise<Slice | null> {
    return this.withFile(async (file) => {
      const place = (await this.tableOf(file)).find(({ lastSeq }) => lastSeq >= seq);
      if (!place) return null;
      return this.withBlock(file, place, async (block) => {
        const from = rowOf(block, seq);
        const slice = await narrow(block, file, from, request);
        if (slice) this.leave(place, block, from + slice.length);
        return slice;
      });
    });
  }

  async remove(): Promise<void> {
    await rm(this.file.path, { force: true });
  }

  /** Keeps the block for as long as its reader has rows left in it. */
  private leave(place: BlockPlace, block: Block, nextRow: number): void {
    if (nextRow < block.rows) this.blocks.keep(place, block, performance.now());
    else this.blocks.drop(place);
  }

  /** The first answer of the blocks from `seq` on. */
  private fromBlocks<T>(
    seq: number,
    ask: (block: Block, file: BlockFile, place: BlockPlace) => T | null | Promise<T | null>,
    onSkip?: () => void,
  ): Promise<T | null> {
    return this.withFile(async (file) => {
      for (const place of await this.tableOf(file)) {
        if (place.lastSeq < seq) continue;
        const answer = await this.withBlock(file, place, (block) => ask(block, file, place));
        if (answer) return answer;
      }
      return null;
    }, onSkip);
  }

  private async withBlock<T>(
    file: BlockFile,
    place: BlockPlace,
    use: (block: Block) => T | null | Promise<T | null>,
  ): Promise<T | null> {
    let block: Block | null = null;
    try {
      block = this.blocks.take(place) ?? (await Block.open(file, place));
      return block && (await use(block));
    } catch (error) {
      file.report(place.offset, `${this.file.path} at byte ${place.offset} (${messageOf(error)})`);
      return null;
    } finally {
      block?.release();
    }
  }

  /** It is there twice, so damage to one of them costs nothing. */
  private async tableOf(file: BlockFile): Promise<BlockPlace[]> {
    const spare = { ...file, report: (offset: number): void => this.file.report(offset) };
    for (const [offset, each] of [
      [0, spare],
      [Math.max(0, this.size - TABLE_BYTES), file],
    ] as const) {
      if (this.table) break;
      await readChunks(each, [offset, offset + TABLE_BYTES], (content) => {
        this.table ??= decodeTable(content);
        if (!this.table) each.report(offset);
      });
    }
    return this.table ?? [];
  }

  private withFile<T>(use: (file: BlockFile) => Promise<T>, onSkip = this.shelf.onSkip): Promise<T> {
    const report = (offset: number, where?: string): void => {
      this.file.report(offset, where);
      onSkip();
    };
    return this.file.reading((read) => use({ read, report }));
  }
}
