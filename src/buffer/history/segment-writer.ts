// Appends records to the newest segment.
import { type FileHandle, open } from "node:fs/promises";
import { packedBytes } from "../../bsread/packed.js";
import type { Entry } from "../entry.js";
import { encodeRecord, endOf, HEADER_BYTES, type RecordHeader } from "./record.js";
import type { Segment } from "./segment.js";

/** A write that is cut short reports no error. Writing the rest names the cause. */
async function appendAll(file: FileHandle, pieces: Buffer[]): Promise<void> {
  const { bytesWritten } = await file.writev(pieces);
  if (bytesWritten < packedBytes(pieces)) await file.appendFile(Buffer.concat(pieces).subarray(bytesWritten));
}

export class SegmentWriter {
  readonly headers: RecordHeader[] = [];
  readonly begunAt = performance.now();

  private constructor(
    readonly segment: Segment,
    private readonly data: FileHandle,
    private readonly index: FileHandle,
  ) {
    segment.headers = this.headers;
  }

  static async create(segment: Segment): Promise<SegmentWriter> {
    const data = await open(segment.data.path, "ax");
    try {
      return new SegmentWriter(segment, data, await open(segment.index.path, "a"));
    } catch (error) {
      await data.close();
      await segment.remove();
      throw error;
    }
  }

  /** The records go first and their index after, so that the index never tells of more than there is. */
  async append(entries: readonly Entry[]): Promise<void> {
    let size = this.segment.size;
    const records = entries.map((entry) => {
      const record = encodeRecord(entry, size);
      size = endOf(record.header);
      return record;
    });
    try {
      await appendAll(
        this.data,
        records.flatMap(({ pieces }) => pieces),
      );
      await appendAll(this.index, [Buffer.concat(records.map(({ pieces }) => pieces[0]))]);
    } catch (error) {
      await this.data.truncate(this.segment.size).catch(() => {});
      throw error;
    }
    for (const { header } of records) this.headers.push(header);
    this.segment.first ??= this.headers[0];
    this.segment.size = size;
    this.segment.indexBytes += records.length * HEADER_BYTES;
    this.segment.writtenAt = performance.now();
  }

  async close(): Promise<void> {
    await Promise.all([this.data.close(), this.index.close()]);
  }
}
