// Writes a segment of rows again as columns. The new file gets its name only once it is synced and has given every
// message back, so a kill or a full disk at any moment leaves the rows as they were. It runs in a thread of its own.
import { closeSync, fsyncSync, futimesSync, openSync, renameSync, rmSync, statSync, writevSync } from "node:fs";
import { release } from "../../../bsread/memory.js";
import { checksumOf, packedBytes } from "../../../bsread/packed.js";
import { syncFolder } from "../../../system/files.js";
import type { Entry, Mark } from "../../entry.js";
import { markAsSealed } from "../folder.js";
import { Segment } from "../segment.js";
import { pathOf, type SegmentFiles, type StoredSegment, UNFINISHED } from "../stored-segment.js";
import { BlockBuilder } from "./block-builder.js";
import { type BlockPlace, encodeTable, MAX_BLOCKS, TABLE_BYTES } from "./layout.js";
import { OpenBlocks } from "./open-blocks.js";
import { chunkBytes, chunkOf } from "./parts.js";
import { SealedSegment } from "./sealed-segment.js";

const BATCH_BYTES = 2 ** 20;
const UNHEARD = { onDamage(): void {}, onFailure(): void {}, onSkip(): void {} };

/** The segment is better left as rows, now and later. */
class Unsealable extends Error {}

async function* entriesOf(segment: Pick<StoredSegment, "read">): AsyncGenerator<Entry> {
  for (let batch = await segment.read(0, BATCH_BYTES); batch.length > 0; ) {
    yield* batch;
    batch = await segment.read(batch[batch.length - 1].seq + 1, BATCH_BYTES);
  }
}

const fingerprint = ({ seq, boot, malformed, arrival, pulseId }: Mark, checksum: number): string =>
  `${seq} ${boot} ${malformed} ${arrival} ${pulseId} ${checksum}`;

class ColumnFile {
  size = TABLE_BYTES;
  readonly fingerprints: string[] = [];
  private readonly table: BlockPlace[] = [];

  /** It may not grow beyond `room`, which the history has set aside for it. */
  constructor(
    private readonly fd: number,
    private readonly room: number,
  ) {}

  add(builder: BlockBuilder): void {
    const { entries, checksums } = builder;
    if (entries.length === 0) return;
    if (this.table.length === MAX_BLOCKS) throw new Unsealable();
    const contents = builder.finish();
    const [firstSeq, lastSeq] = [entries[0].seq, entries[entries.length - 1].seq];
    this.table.push({ firstSeq, lastSeq, offset: this.size, headBytes: chunkBytes(contents[0]) });
    for (const [row, entry] of entries.entries()) this.fingerprints.push(fingerprint(entry, checksums[row]));
    this.size = this.write(contents, this.size);
  }

  finish(): void {
    const table = encodeTable(this.table);
    this.size = this.write([table], this.size);
    this.write([table], 0);
  }

  /** Returns where the chunks end. */
  private write(contents: readonly Buffer[], start: number): number {
    let end = start;
    const pieces = contents.flatMap((content) => {
      const chunk = chunkOf(content, end);
      end += packedBytes(chunk);
      return chunk;
    });
    if (end > this.room) throw new Unsealable();
    // A write that is cut short reports no error. Writing the rest names the cause.
    for (let at = start, next = 0; at < end; ) {
      let written = writevSync(this.fd, pieces.slice(next), at);
      at += written;
      while (next < pieces.length && written >= pieces[next].length) written -= pieces[next++].length;
      if (written > 0) pieces[next] = pieces[next].subarray(written);
    }
    return end;
  }
}

async function writeColumns(folder: string, files: SegmentFiles, path: string): Promise<ColumnFile> {
  // Damage is left for the readers to report. What cannot be read now may be readable later, so those rows stay.
  let damaged = false;
  const onDamage = (): void => {
    damaged = true;
  };
  const rows = new Segment({ ...UNHEARD, folder, onDamage }, files);
  const fd = openSync(path, "w");
  try {
    const file = new ColumnFile(fd, files.size + files.indexBytes);
    let builder = new BlockBuilder();
    for await (const entry of entriesOf(rows)) {
      if (damaged || entry.packed.length < 2) throw new Unsealable();
      builder.add(entry);
      if (!builder.full) continue;
      file.add(builder);
      builder = new BlockBuilder();
    }
    file.add(builder);
    if (damaged || file.fingerprints.length !== (await rows.load()).length) throw new Unsealable();
    file.finish();
    // At start-up, a segment's age is that of its file.
    const { atime, mtime } = statSync(rows.data.path);
    futimesSync(fd, atime, mtime);
    fsyncSync(fd);
    return file;
  } finally {
    closeSync(fd);
  }
}

async function readBack(folder: string, files: SegmentFiles, { size, fingerprints }: ColumnFile): Promise<void> {
  const sealed = new SealedSegment({ ...UNHEARD, folder }, { ...files, size }, new OpenBlocks(), UNFINISHED);
  let same = 0;
  for await (const entry of entriesOf(sealed)) {
    if (fingerprint(entry, checksumOf(entry.packed)) !== fingerprints[same]) break;
    release(entry.packed);
    same++;
  }
  if (same < fingerprints.length) throw new Error("the columns did not give the same messages back");
}

/** The size of the sealed file, or null if the segment stays as it is. Its rows are left for the caller to delete. */
export async function seal(folder: string, files: SegmentFiles): Promise<number | null> {
  const [unfinished, finished] = [UNFINISHED, "col"].map((ending) => pathOf(folder, files.seq, ending));
  try {
    const file = await writeColumns(folder, files, unfinished);
    await readBack(folder, files, file);
    markAsSealed(folder);
    renameSync(unfinished, finished);
    syncFolder(folder);
    return file.size;
  } catch (error) {
    for (const path of [unfinished, finished]) rmSync(path, { force: true });
    if (error instanceof Unsealable) return null;
    throw error;
  }
}
