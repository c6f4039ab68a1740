// Makes a slice from records with large frames, such as a camera's, without reading those frames.
// That is possible where only small frames are picked, as when the camera's intensity is asked for.
import type { Slice } from "../../bsread/slice.js";
import type { Entry } from "../entry.js";
import { decodeFront, endOf, FRONT_CRC_BYTES, HEADER_BYTES, type RecordHeader, UNREAD } from "./record.js";
import type { SliceRequest } from "./store.js";
import { type Read, readAt } from "./stored-file.js";

/** The rows that are read grow in these steps, so that little is read in vain where a large frame is picked. */
const STEPS = [1, 8, 64, 256];
/** Leaves threads for the history's writes. */
const READS_AT_ONCE = 2;
const MAX_FRONT_BYTES = 2 ** 20;
const SPARE_BYTES = 2048;

/** The records follow each other, so one read gets the checksum at one's end and the front of the next. */
async function readFronts(read: Read, headers: readonly RecordHeader[], frontBytes: number): Promise<Entry[]> {
  const starts = [headers[0].offset, ...headers.map((header) => endOf(header) - FRONT_CRC_BYTES)];
  const reads: Buffer[] = [];
  let next = 0;
  const readOn = async (): Promise<void> => {
    for (let at = next++; at < starts.length; at = next++)
      reads[at] = await readAt(read, starts[at], FRONT_CRC_BYTES + frontBytes);
  };
  await Promise.all(Array.from({ length: READS_AT_ONCE }, readOn));
  const entries: Entry[] = [];
  for (const [at, header] of headers.entries()) {
    const front = reads[at].subarray(at === 0 ? HEADER_BYTES : HEADER_BYTES + FRONT_CRC_BYTES);
    const entry = decodeFront(header, front, reads[at + 1]);
    if (!entry) break;
    entries.push(entry);
  }
  return entries;
}

/** `headers` are those of the next records. Null unless the first can be read in this way. */
export async function sliceFronts(
  read: Read,
  headers: readonly RecordHeader[],
  smallBytes: number,
  { picks, limits, slicer }: SliceRequest,
): Promise<Slice | null> {
  const frontBytes = Math.ceil(1.25 * smallBytes) + SPARE_BYTES;
  if (frontBytes > MAX_FRONT_BYTES || 2 * frontBytes > headers[0].bodyBytes) return null;
  const leap = headers.findIndex((header, at) => header.seq !== headers[0].seq + at);
  const most = Math.min(leap < 0 ? headers.length : leap, Math.ceil((8 * MAX_FRONT_BYTES) / frontBytes));
  const entries: Entry[] = [];
  let slice: Slice | null = null;
  for (const step of STEPS) {
    const wanted = headers.slice(entries.length, Math.min(step, most));
    const fronts = wanted.length > 0 ? await readFronts(read, wanted, frontBytes) : [];
    if (fronts.length === 0) break;
    entries.push(...fronts);
    const longer = slicer.slice(entries, picks, limits);
    // Nothing here lies in message memory, so a slice that is not handed on need not be released.
    if (longer.held.includes(UNREAD)) break;
    slice = longer;
    if (slice.length < step) break;
  }
  return slice;
}
