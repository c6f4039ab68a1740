// Senders' text. It should be UTF-8, but EPICS writes Latin-1.
import { isUtf8 } from "node:buffer";

export const textOf = (bytes: Buffer): string => bytes.toString(isUtf8(bytes) ? "utf8" : "latin1");

/** A string value as UTF-8. It ends at its first zero byte: what follows is the rest of a buffer of fixed size. */
export function stringValue(frame: Buffer): Buffer {
  const end = frame.indexOf(0);
  const bytes = end < 0 ? frame : frame.subarray(0, end);
  return isUtf8(bytes) ? bytes : Buffer.from(bytes.toString("latin1"));
}
