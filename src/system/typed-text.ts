// The one place where bytes that a person has saved or sent become text: lists, templates, tokens and REST bodies.
import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { messageOf, UserError } from "./errors.js";

const MAX_FILE_BYTES = 16 * 2 ** 20;
/** Files that get picked by mistake, by their first bytes in hex. */
const NOT_TEXT: [RegExp, string][] = [
  [/^894844460d0a1a0a/, "it is an HDF5 file, and no text file"],
  [/^(504b0304|d0cf11e0)/, "it is a workbook; export it as CSV"],
];

/** Streaming keeps Node 20 from taking Windows-1252 for Latin-1, which lacks € and the curly quotes. */
function decodeAs(encoding: string, bytes: Buffer): string {
  const decoder = new TextDecoder(encoding);
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

/** Without a byte-order mark, UTF-16 still gives itself away: it begins with ASCII, of which every other byte is zero. */
function unicodeOf(bytes: Buffer): string | null {
  const start = bytes.toString("hex", 0, 4);
  if (/^(fffe0000|0000feff|..000000|000000..)$/.test(start)) throw new UserError("it is UTF-32; save it as UTF-8");
  if (/^(fffe|..00)/.test(start)) return "utf-16le";
  if (/^(feff|00)/.test(start)) return "utf-16be";
  return isUtf8(bytes) || start.startsWith("efbbbf") ? "utf-8" : null;
}

/** UTF-8 or UTF-16, with or without a mark. Anything else is in the `declared` encoding, or else Windows-1252. */
export function decodeTyped(bytes: Buffer, declared = "windows-1252"): string {
  const encoding = unicodeOf(bytes) ?? (/^(utf-?8|us-ascii)$/i.test(declared) ? "windows-1252" : declared);
  try {
    return decodeAs(encoding, bytes).replace(/^\uFEFF+/, "");
  } catch {
    throw new UserError(`the encoding ${JSON.stringify(declared)} is not known; use UTF-8`);
  }
}

/** The size that a file reports is not asked, as a pipe or a device has none. */
function readWithinLimit(path: string): Buffer {
  const bytes = Buffer.allocUnsafeSlow(MAX_FILE_BYTES + 1);
  const fd = openSync(path, "r");
  let length = 0;
  try {
    for (let count = 1; count > 0 && length < bytes.length; length += count)
      count = readSync(fd, bytes, length, bytes.length - length, null);
  } finally {
    closeSync(fd);
  }
  const start = bytes.toString("hex", 0, Math.min(length, 8));
  for (const [signature, cause] of NOT_TEXT) if (signature.test(start)) throw new Error(cause);
  if (length > MAX_FILE_BYTES) throw new Error(`it is larger than the limit of ${MAX_FILE_BYTES / 2 ** 20} MiB`);
  return bytes.subarray(0, length);
}

/** A file that two editors have been at may have lines in UTF-8 and lines in Windows-1252. */
function decodeFile(bytes: Buffer): string {
  if (unicodeOf(bytes) || bytes.includes(0)) return decodeTyped(bytes);
  const lines = bytes.toString("latin1").split("\n");
  const decodeLine = (line: Buffer): string => decodeAs(isUtf8(line) ? "utf-8" : "windows-1252", line);
  return lines.map((line) => decodeLine(Buffer.from(line, "latin1"))).join("\n");
}

/** With line ends made `\n`, and the fences of a Markdown code block blanked. `what` names the file in an error. */
export function readTyped(path: string, what: string): string {
  try {
    const text = decodeFile(readWithinLimit(path));
    if (text.includes("\0")) throw new Error("it is no text file");
    // Old Windows programs end a file with Ctrl-Z.
    return text
      .replace(/\r+\n?/g, (ends) => (ends.endsWith("\n") ? "\n" : "\n".repeat(ends.length)))
      .replaceAll("\x1a", "")
      .replace(/^```\w* *$/gm, "");
  } catch (error) {
    throw new UserError(`cannot read ${what} ${path}: ${messageOf(error).replace(/, \w+ '.*$/s, "")}`);
  }
}

/** Takes off a `# comment`, and what text picks up in web pages and word processors. */
export const withoutComment = (line: string): string =>
  line
    .replace(/[\u200b-\u200f\u2060\uFEFF\u00ad]/g, "")
    .replace(/(^|\s)#.*/, "")
    .trim();
