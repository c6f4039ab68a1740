// Keeps track of where a file is while it is written, and of what others have done to it.
import { closeSync, fsyncSync, openSync, readlinkSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import type { DiskFile } from "../../hdf5/disk-file.js";
import { messageOf } from "../../system/errors.js";
import { freeSibling, identityOf, leadsTo, makeFolders } from "../../system/files.js";

const COPY_BYTES = 4 * 2 ** 20;

/** Where Linux says that an open file is now. Null if it has no name any more, or the system does not tell. */
function placeOf(disk: DiskFile): string | null {
  try {
    const place = readlinkSync(`/proc/self/fd/${disk.fd}`);
    // NFS gives a deleted file such a name for as long as it is open.
    return leadsTo(place, identityOf(disk.fd)) && !/\/\.nfs[^/]*$/.test(place) ? place : null;
  } catch {
    return null;
  }
}

/** A deleted file lives on while it is open, so its bytes can be saved under a new name. */
function rescue(disk: DiskFile, path: string): string {
  makeFolders(dirname(path));
  const copy = freeSibling(path, "rescued");
  const fd = openSync(copy, "wx");
  try {
    const bytes = Buffer.allocUnsafe(COPY_BYTES);
    for (let at = 0; at < disk.end; at += COPY_BYTES) {
      const piece = bytes.subarray(0, disk.end - at);
      disk.read(piece, at);
      writeFileSync(fd, piece);
    }
    fsyncSync(fd);
    return copy;
  } finally {
    closeSync(fd);
  }
}

/** For a file that is finished and still open. Null if it is where it should be. */
export function whereabouts(disk: DiskFile, path: string): string | null {
  if (leadsTo(path, identityOf(disk.fd))) return null;
  const place = placeOf(disk);
  if (place) return `${path} was moved while it was written, and is now ${place}`;
  const fate = `${path} was deleted or replaced while it was written`;
  try {
    return `${fate}; its contents were saved as ${rescue(disk, path)}`;
  } catch (error) {
    return `${fate}, and its contents are lost: ${messageOf(error)}`;
  }
}
