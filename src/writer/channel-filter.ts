// --channels: reads the list as people write it, and picks the channels that it names.
import { readFileSync, statSync } from "node:fs";
import picomatch from "picomatch";
import type { Channel } from "../bsread/channel.js";
import type { Selection } from "../sf-file/protocol.js";
import { messageOf, UserError } from "../system/errors.js";

function decode(bytes: Buffer): string {
  // Without a byte-order mark, UTF-16 still gives itself away: the names are ASCII, so every other byte is zero.
  const little = (bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0;
  const big = (bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0;
  // A comment in a legacy code page is harmless, so only the names are checked for bytes that did not decode.
  return new TextDecoder(little ? "utf-16le" : big ? "utf-16be" : "utf-8").decode(bytes);
}

/** Splits at separators outside braces, and takes off blanks and quotes. */
function wordsOf(line: string): string[] {
  return line
    .split(/[,;\t](?![^{]*\})/)
    .map((word) =>
      word
        .trim()
        .replace(/^(["'])(.*)\1$/, "$2")
        .trim(),
    )
    .filter(Boolean);
}

function readList(path: string): string[] {
  let text: string;
  try {
    text = decode(readFileSync(path));
  } catch (error) {
    throw new UserError(`cannot read the channel list: ${messageOf(error)}`);
  }
  return text.split(/\r\n?|\n/).flatMap((line, index) => {
    const names = line.replace(/(^|\s)#.*/, "");
    if (/[\uFFFD\0]/.test(names))
      throw new UserError(`line ${index + 1} of ${path} is not UTF-8 or UTF-16; save it as UTF-8`);
    return wordsOf(names);
  });
}

function isFile(path: string): boolean {
  try {
    return !statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** The patterns in the flag's value, or in the file that it names. */
export function readPatterns(value: string): string[] {
  const named = value.startsWith("@") ? value.slice(1) : null;
  const path = named ?? (isFile(value) || /^\.{0,2}\/|\.(txt|csv|list)$/.test(value) ? value : null);
  const patterns = path === null ? wordsOf(value) : readList(path);
  if (patterns.length === 0) throw new UserError(`--channels ${value} names no channel`);
  return [...new Set(patterns)];
}

export class ChannelFilter {
  private readonly names: ReadonlySet<string>;
  private readonly globs: [string, (name: string) => boolean][];
  private readonly unused: Set<string>;
  private readonly selections = new WeakMap<readonly Channel[], Selection>();

  /** With no patterns, all channels are picked. */
  constructor(patterns: readonly string[]) {
    this.names = new Set(patterns);
    this.unused = new Set(patterns);
    // A slash is no separator in a channel's name, so it is hidden from the matcher.
    const flat = (text: string): string => text.replaceAll("/", "\u2215");
    this.globs = patterns
      .filter((pattern) => /[*?[{]/.test(pattern))
      .map((pattern) => {
        const matches = picomatch(flat(pattern).replace(/[()|]/g, "\\$&"), {
          dot: true,
          nonegate: true,
          noextglob: true,
          posix: true,
        });
        return [pattern, (name) => matches(flat(name))];
      });
  }

  /** The patterns that no channel has matched so far. */
  get unmatched(): string[] {
    return [...this.unused];
  }

  select(channels: readonly Channel[]): Selection {
    if (this.names.size === 0) return channels;
    const selection =
      this.selections.get(channels) ?? channels.map((channel) => (this.matches(channel.name) ? channel : null));
    this.selections.set(channels, selection);
    return selection;
  }

  private matches(name: string): boolean {
    const matching = this.globs.filter(([, matches]) => matches(name)).map(([pattern]) => pattern);
    if (this.names.has(name)) matching.push(name);
    for (const pattern of matching) this.unused.delete(pattern);
    return matching.length > 0;
  }
}
