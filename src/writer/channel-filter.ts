// --channels: reads the list as people write it, and picks the channels that it names.
import { readFileSync, statSync } from "node:fs";
import picomatch from "picomatch";
import type { Channel } from "../bsread/channel.js";
import { type Message, valueFrame } from "../bsread/message.js";
import { frameLength } from "../bsread/packed.js";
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
  /** For each stream's headers, the channels that have had no value yet, each with the patterns that it matches. */
  private readonly awaited: WeakMap<readonly Channel[], { index: number; patterns: string[] }[]>[] = [];
  /** For each stream, the first row at which each pattern had a value. */
  private readonly firstRows: Map<string, number>[] = [];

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
      this.selections.get(channels) ??
      channels.map((channel) => (this.patternsOf(channel.name).length > 0 ? channel : null));
    this.selections.set(channels, selection);
    return selection;
  }

  /** Call it for each row, in order. */
  noteValues(message: Message, stream: number, row: number): void {
    if (this.names.size === 0) return;
    this.awaited[stream] ??= new WeakMap();
    this.firstRows[stream] ??= new Map();
    const firstRows = this.firstRows[stream];
    const awaited =
      this.awaited[stream].get(message.channels) ??
      message.channels.map(({ name }, index) => ({ index, patterns: this.patternsOf(name) }));
    const left = awaited.filter(({ index, patterns }) => {
      const wanting = patterns.filter((pattern) => !firstRows.has(pattern));
      if (frameLength(message.packed, valueFrame(message, index)) === 0) return wanting.length > 0;
      for (const pattern of wanting) firstRows.set(pattern, row);
      return false;
    });
    this.awaited[stream].set(message.channels, left);
  }

  /** The patterns that have no value in any row that stays. */
  withoutValue(stays: (stream: number, row: number) => boolean): string[] {
    const hasValue = (pattern: string): boolean =>
      this.firstRows.some((rows, stream) => rows.has(pattern) && stays(stream, rows.get(pattern) as number));
    return [...this.names].filter((pattern) => !hasValue(pattern));
  }

  private patternsOf(name: string): string[] {
    const matching = this.globs.filter(([, matches]) => matches(name)).map(([pattern]) => pattern);
    if (this.names.has(name)) matching.push(name);
    for (const pattern of matching) this.unused.delete(pattern);
    return matching;
  }
}
