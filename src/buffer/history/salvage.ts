// Reads what can be read of a file on a failing disk. Unreadable bytes come as zeros, which no checksum accepts, so a
// bad sector costs the records in it and no others.
import type { FileHandle } from "node:fs/promises";

const SECTOR_BYTES = 512;
/** The page cache fails a whole page for one bad sector. */
const PAGE_BYTES = 4096;
/** After an error the reading goes on in steps of this size, and in sectors within a step that fails too. */
const STEP_BYTES = 64 * 1024;

/** Fills `to` from `position` on, and returns the part that the file reaches to. `onLoss` hears why bytes are lacking. */
export async function salvage(
  file: FileHandle,
  position: number,
  to: Buffer,
  onLoss: (error: unknown) => void = () => {},
): Promise<Buffer> {
  let failed = false;
  let bySectorUntil = 0;
  let lostInARow = 0;
  for (let at = 0; at < to.length; ) {
    const unit = at < bySectorUntil ? SECTOR_BYTES : STEP_BYTES;
    const end: number = failed ? Math.min(to.length, at + unit - ((position + at) % unit)) : to.length;
    const read = await file.read(to, at, end - at, position + at).catch((error: unknown) => {
      if (unit === SECTOR_BYTES) onLoss(error);
      return null;
    });
    if (read?.bytesRead === 0) return to.subarray(0, at);
    if (read) {
      at += read.bytesRead;
      lostInARow = 0;
    } else if (!failed) {
      failed = true;
    } else if (unit === STEP_BYTES) {
      bySectorUntil = end;
    } else {
      // A failing read can take seconds, so a long bad stretch is crossed in leaps that double.
      const next = Math.min(to.length, lostInARow < PAGE_BYTES ? end : end + lostInARow);
      to.fill(0, at, next);
      lostInARow += next - at;
      at = next;
    }
  }
  return to;
}
