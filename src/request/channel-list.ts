// --channels: reads the names from the flag, or from a list as people save it. Parsers are loaded only when needed.
import { statSync } from "node:fs";
import { messageOf, UserError } from "../system/errors.js";
import { readTyped, withoutComment } from "../system/typed-text.js";
import { checkPattern } from "./globs.js";

const LIST_KEYS = ["channels_list", "channels", "camera_list"];
/** What else a request for PSI's broker may ask for. It does not come by bsread. */
const OTHER_KEYS = ["pv_list", "detectors"];
const NAME_HEADINGS = [/^(bs[ _-]?)?(channel|kanal|kanäle|pv|signal)s?([ _-]?names?)?:?$/i, /^names?:?$/i];
/** A spreadsheet may have a title above its header. */
const HEADER_WITHIN_ROWS = 10;
/** Five times the channels that a file can have. Each cell takes about a kilobyte while it is read. */
const MAX_CELLS = 500_000;
/** A list is nested two or three deep. YAML's parser would go on until the stack overflows. */
const MAX_DEPTH = 100;
/** How a spreadsheet's row of sums begins. In lower case, these words may well be the results of a camera's pipeline. */
const TOTAL = /^((grand |sub-?)?totals?|(zwischen|gesamt)?summe|sum|gesamt(ergebnis)?|count|anzahl)( channels)?/i;
/** What may follow that word: punctuation alone, or a number that is set off from it, as in ": 3 channels" or " (3)". */
const AFTER_TOTAL = /^([:=]?[ (][ :=([-]*\d.*|[ :=]*)$/;
/** What the columns beside the names are often headed. */
const OTHER_HEADING =
  /^(device|gerät|unit|einheit|rate|frequency|frequenz|typ|type|shape|description|beschreibung|comment|kommentar)s?( |$)/i;

const hasColon = (word: string): boolean => /.:./.test(word) && !/\s/.test(word);
/** A time of day has a colon too, but no letter. */
const looksLikeName = (word: string): boolean => hasColon(word) && /[a-z]/i.test(word);

/** A row such as "Total;3". One with further words may describe a channel. */
function isTotal(cells: readonly string[]): boolean {
  const [label = "", ...others] = cells.filter(Boolean);
  const says = /^[A-Z]/.test(label) && TOTAL.test(label) && AFTER_TOTAL.test(label.replace(TOTAL, ""));
  return says && !others.some((cell) => /\p{L}/u.test(cell));
}

/** Whether a table ends with its header, such as "Device;Unit;Rate", and so has no names. */
function endsWithHeader(rows: readonly string[][]): boolean {
  const last = rows.at(-1) ?? [];
  const headed = last.length > 1 && last.some((cell) => /^[A-Z]/.test(cell) && OTHER_HEADING.test(cell));
  return headed && rows.length <= HEADER_WITHIN_ROWS && !rows.flat().some(looksLikeName);
}

/** Takes off what a name picks up on its way through a web page: bullets, numbering, quotes and fancy dashes. */
function cleanName(word: string): string {
  return withoutComment(word)
    .replace(/^([•·▪◦‣●]\s*|[-–*]\s+|\d+[.)]\s+)/, "")
    .replace(/^["'`“”„‘’‚«»](.*)["'`“”‘’«»]$/, "$1")
    .replace(/[\u2010-\u2013\u2212]/g, "-")
    .trim();
}

/** Splits at commas, semicolons and tabs, but not between a glob's braces. */
function cellsOf(line: string): string[] {
  const cuts = [-1];
  /** For each open brace, how many cuts lie before it. */
  const open: number[] = [];
  for (const { 0: mark, index } of line.matchAll(/[,;\t{}]/g)) {
    if (mark === "{") open.push(cuts.length);
    else if (mark === "}") cuts.length = open.pop() ?? cuts.length;
    else cuts.push(index);
  }
  return cuts.map((cut, at) => cleanName(line.slice(cut + 1, cuts[at + 1])));
}

/** Blanks separate too, if each word looks like a channel's name. */
function wordsOf(cells: readonly string[]): string[] {
  return cells.flatMap((cell) => {
    const words = cell.split(/\s+/);
    return words.length > 1 && words.every(hasColon) ? words.map(cleanName) : cell;
  });
}

export const patternsInText = (text: string): string[] => wordsOf(text.split(/[\r\n]/).flatMap(cellsOf));

function namesIn(document: unknown, others: string[]): string[] {
  if (Array.isArray(document)) return namesOf(document);
  const fields = Object(document) as Record<string, unknown>;
  const lists = LIST_KEYS.flatMap((key) => (fields[key] ? [fields[key]] : []));
  if (lists.length === 0 || !lists.every(Array.isArray))
    throw new Error(`it is neither a list, nor has it one under ${LIST_KEYS.join(" or ")}`);
  for (const entry of OTHER_KEYS.map((key) => fields[key] || []))
    others.push(
      ...(Array.isArray(entry) ? namesOf(entry) : typeof entry === "object" ? Object.keys(entry) : [String(entry)]),
    );
  return lists.flatMap(namesOf);
}

function namesOf(list: readonly unknown[]): string[] {
  return list.map((entry: unknown, index) => {
    const name = typeof entry === "string" ? entry : (entry as { name?: unknown } | null)?.name;
    if (typeof name !== "string") throw new Error(`entry ${index + 1} is not a name`);
    return name.trim();
  });
}

async function parseYaml(text: string): Promise<unknown> {
  const { Lexer, Parser, parse } = await import("yaml");
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    Array.from(parser.next(lexeme));
    if (parser.stack.length > MAX_DEPTH) throw new Error(`it is nested more than ${MAX_DEPTH} deep`);
  }
  return parse(text, { schema: "failsafe", logLevel: "error" });
}

/** JSON is YAML too, and is forgiven its comments and trailing commas that way. Null for text that is neither. */
async function fromDocument(text: string, path: string, others: string[]): Promise<string[] | null> {
  const declared = /\.(json|ya?ml)$/i.test(path) || /^\s*(\[\s*["'{\]]|\{\s*["'])/.test(text);
  if (!declared && !/^[^\S\n]*(- |(channels_list|channels|camera_list):[^\S\n]*[\n[])/m.test(text)) return null;
  try {
    // Sound JSON is read in a fraction of the time and the memory that YAML's parser takes.
    return namesIn(JSON.parse(text), others);
  } catch {}
  try {
    const plain = text
      .replace(/^[^\S\n]*\/\/.*/gm, "")
      .replace(/[“”„]/g, '"')
      .replaceAll("\u00a0", " ");
    return namesIn(await parseYaml(plain), others);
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
      // With nothing below them, these words are more likely the last name of a list than a header.
      const lastName = at + 1 === rows.length && /^(signal|name)s?$/.test(row[column]);
      if (column >= 0 && !afterNames && !lastName) return { column, from: at + 1 };
    }
  }
  if (endsWithHeader(rows)) return { column: 0, from: rows.length };
  // Under a header in other words, the names are the one column in which every cell has a colon.
  const [header, ...body] = rows;
  const named = (column: number): boolean => body.every((row) => looksLikeName(row[column] ?? ""));
  const columns =
    header?.length > 1 && body.length > 0 && !header.join().includes(":") ? [...header.keys()].filter(named) : [];
  return columns.length === 1 ? { column: columns[0], from: 1 } : null;
}

async function fromTable(text: string): Promise<string[] | null> {
  const { parse } = await import("csv-parse/sync");
  const lines = text.replace(/^([^\S\n]*(#|sep=.$).*|[|: \t-]+$)/gm, "");
  const lenient = {
    relax_column_count: true,
    relax_quotes: true,
    skip_empty_lines: true,
    skip_records_with_error: true,
  };
  for (const delimiter of ["\t", ";", ",", "|"].filter((each) => each === "," || lines.includes(each))) {
    const rows = (parse(lines, { delimiter, ...lenient }) as string[][])
      .map((row) => row.map(cleanName))
      .filter((row) => row.some(Boolean) && !isTotal(row));
    const found = findColumn(rows);
    if (!found) continue;
    // A table that was printed on several pages, or pasted together, repeats its header.
    const [heading, ...cells] = rows.slice(found.from - 1).map((row) => row[found.column] ?? "");
    return wordsOf(
      cells.filter((cell) => cell !== heading && !isTotal([cell])).flatMap((cell) => cell.split("\n").flatMap(cellsOf)),
    );
  }
  return null;
}

async function readList(path: string, others: string[]): Promise<string[]> {
  const text = readTyped(path, "the channel list");
  if (text.split(/[\n,;\t|]/, MAX_CELLS + 1).length > MAX_CELLS)
    throw new UserError(`cannot read the channel list ${path}: it has more than ${MAX_CELLS} lines or cells`);
  const listed = (await fromDocument(text, path, others)) ?? (await fromTable(text));
  if (listed) return listed;
  const rows = text.split("\n").map((line) => cellsOf(withoutComment(line)));
  return rows.filter((row) => !isTotal(row)).flatMap(wordsOf);
}

function isFile(path: string): boolean {
  try {
    return !statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** The patterns in the flag's values, or in the files that they name. `others` gets a request's PVs and detectors. */
export async function readPatterns(
  values: readonly string[],
  flag = "--channels",
  others: string[] = [],
): Promise<string[]> {
  const all: string[][] = [];
  for (const value of values) {
    const pathLike = isFile(value) || /^\.{0,2}\/|\.(txt|csv|tsv|list|json|ya?ml)$/.test(value);
    const path = value.startsWith("@") ? value.slice(1) : pathLike ? value : null;
    const patterns =
      path === null
        ? ((await fromDocument(value, "given", others)) ?? patternsInText(value))
        : await readList(path, others);
    if (!patterns.some(Boolean)) throw new UserError(`${flag} ${value} names no channel`);
    patterns.forEach(checkPattern);
    all.push(patterns.filter(Boolean));
  }
  return [...new Set(all.flat())];
}
