// --channels: reads the names from the flag, or from a list as people save it. Parsers are loaded only when needed.
import { statSync } from "node:fs";
import { messageOf, UserError } from "../system/errors.js";
import { readTyped, withoutComment } from "../system/typed-text.js";

const LIST_KEYS = ["channels_list", "channels"];
const NAME_HEADINGS = [/^(bs[ _-]?)?(channel|kanal|kanäle|pv|signal)s?([ _-]?names?)?:?$/i, /^names?:?$/i];
/** A spreadsheet may have a title above its header. */
const HEADER_WITHIN_ROWS = 10;

/** Takes off what a name picks up on its way through a web page: bullets, numbering, quotes and fancy dashes. */
function cleanName(word: string): string {
  return withoutComment(word)
    .replace(/^([•·▪◦‣●]\s*|[-–*]\s+|\d+[.)]\s+)/, "")
    .replace(/^["'`“”„‘’‚«»](.*)["'`“”‘’«»]$/, "$1")
    .replace(/[\u2010-\u2013\u2212]/g, "-")
    .trim();
}

/** Splits at separators outside braces. Blanks separate too, if each word looks like a channel's name. */
function wordsOf(line: string): string[] {
  return line
    .split(/[,;\t](?![^{]*\})/)
    .map(cleanName)
    .flatMap((word) =>
      word.split(/\s+/).every((piece) => /.:./.test(piece)) ? word.split(/\s+/).map(cleanName) : word,
    )
    .filter(Boolean);
}

function namesIn(document: unknown): string[] {
  const fields = (document ?? {}) as Record<string, unknown>;
  const list = Array.isArray(document) ? document : fields[LIST_KEYS.find((key) => key in Object(fields)) ?? ""];
  if (!Array.isArray(list)) throw new Error(`it is neither a list, nor has it one under ${LIST_KEYS.join(" or ")}`);
  return list.map((entry: unknown, index) => {
    const name = typeof entry === "string" ? entry : (entry as { name?: unknown } | null)?.name;
    if (typeof name !== "string") throw new Error(`entry ${index + 1} is not a name`);
    return name.trim();
  });
}

/** JSON is YAML too, and is forgiven its comments and trailing commas that way. Null for text that is neither. */
async function fromDocument(text: string, path: string): Promise<string[] | null> {
  const declared = /\.(json|ya?ml)$/i.test(path) || /^\s*(\[\s*["'{\]]|\{\s*["'])/.test(text);
  if (!declared && !/^\s*(- |(channels_list|channels):\s*[\n[])/m.test(text)) return null;
  const { parse } = await import("yaml");
  try {
    const plain = text
      .replace(/^\s*\/\/.*/gm, "")
      .replace(/[“”„]/g, '"')
      .replaceAll("\u00a0", " ");
    return namesIn(parse(plain, { schema: "failsafe", logLevel: "error" }));
  } catch (error) {
    if (!declared) return null;
    throw new UserError(`cannot read the channel list ${path}: ${messageOf(error).split(":\n")[0]}`);
  }
}

/** The column of names, and the row at which they begin. Null if there is no header, so that every cell is a name. */
function findColumn(rows: string[][]): { column: number; from: number } | null {
  for (const heading of NAME_HEADINGS) {
    for (const [at, row] of rows.slice(0, HEADER_WITHIN_ROWS).entries()) {
      const column = row.findIndex((cell) => heading.test(cell));
      const afterNames = rows.slice(0, at + 1).some((cells) => cells.some((cell) => /^[^\s:]+:[^\s:]+$/.test(cell)));
      if (column >= 0 && !afterNames && at + 1 < rows.length) return { column, from: at + 1 };
    }
  }
  // Under a header in other words, the names are the one column in which every cell has a colon.
  const [header, ...body] = rows;
  const named = (column: number): boolean => body.every((row) => /^(?=.*[a-z])\S+:\S+$/i.test(row[column] ?? ""));
  const columns =
    header?.length > 1 && body.length > 0 && !header.join().includes(":") ? [...header.keys()].filter(named) : [];
  return columns.length === 1 ? { column: columns[0], from: 1 } : null;
}

async function fromTable(text: string): Promise<string[] | null> {
  const { parse } = await import("csv-parse/sync");
  const lines = text.replace(/^\s*(#|sep=.$|[|:\s-]+$).*/gm, "");
  const lenient = { relax_column_count: true, relax_quotes: true, skip_records_with_error: true };
  for (const delimiter of ["\t", ";", ",", "|"].filter((each) => each === "," || lines.includes(each))) {
    const rows = (parse(lines, { delimiter, ...lenient }) as string[][])
      .map((row) => row.map(cleanName))
      .filter((row) => row.some(Boolean));
    const found = findColumn(rows);
    if (!found) continue;
    const cells = rows.slice(found.from).map((row) => row[found.column] ?? "");
    return cells.flatMap((cell) => cell.split("\n").flatMap(wordsOf));
  }
  return null;
}

async function readList(path: string): Promise<string[]> {
  const text = readTyped(path, "the channel list");
  const listed = (await fromDocument(text, path)) ?? (await fromTable(text));
  return listed ?? text.split("\n").flatMap((line) => wordsOf(withoutComment(line)));
}

function isFile(path: string): boolean {
  try {
    return !statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** The patterns in the flag's values, or in the files that they name. */
export async function readPatterns(values: readonly string[]): Promise<string[]> {
  const all: string[][] = [];
  for (const value of values) {
    const pathLike = isFile(value) || /^\.{0,2}\/|\.(txt|csv|tsv|list|json|ya?ml)$/.test(value);
    const path = value.startsWith("@") ? value.slice(1) : pathLike ? value : null;
    const patterns =
      path === null
        ? ((await fromDocument(value, "given")) ?? value.split(/[\r\n]/).flatMap(wordsOf))
        : await readList(path);
    if (!patterns.some(Boolean)) throw new UserError(`--channels ${value} names no channel`);
    all.push(patterns.filter(Boolean));
  }
  return [...new Set(all.flat())];
}
