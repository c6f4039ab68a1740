// A table of values as CSV or as JSON, a line at a time. Each number has the digits that read back as the same number.
import { printable } from "../system/printable.js";
import { type Grid, isPlain, type Value } from "./value.js";

export const FORMAT_VERSION = 1;

/** One row or one bin. What is not known is NaN, or undefined among the cells. */
export type Line = { pulseId: number; sec: number; ns: number; arrival: number; cells: (Value | undefined)[] };

export interface Format {
  contentType: string;
  head(names: readonly string[]): string;
  line(line: Line, first: boolean): string;
  /** `facts` are what else there is to say, such as the holes. */
  tail(facts: object): string;
}

const numberText = (value: number | bigint): string => (Object.is(value, -0) ? "-0.0" : String(value));

const jsonNumber = (value: number | bigint): string => (isPlain(value) ? numberText(value) : `"${value}"`);

function gridText({ elements, shape }: Grid, spell: (value: number | bigint) => string): string {
  let texts = Array.from<number | bigint, string>(elements, spell);
  for (const length of shape.toReversed()) {
    const inner = texts;
    texts = Array.from(
      { length: inner.length / length },
      (_, at) => `[${inner.slice(at * length, (at + 1) * length)}]`,
    );
  }
  return texts[0];
}

let second = { sec: Number.NaN, text: "" };

/** ISO 8601 in UTC, always to the nanosecond. Without a time of its own, a line has that of its arrival. */
function timeText({ sec, ns, arrival }: Line): string {
  if (Number.isNaN(sec) && Number.isNaN(arrival)) return "";
  const whole = Number.isNaN(sec) ? Math.floor(arrival / 1000) : sec + Math.floor(ns / 1e9);
  const fraction = Number.isNaN(sec) ? 1000 * Math.floor(1000 * (arrival - 1000 * whole)) : ns % 1e9;
  if (whole !== second.sec) second = { sec: whole, text: new Date(1000 * whole).toISOString().slice(0, -4) };
  return `${second.text}${String(fraction).padStart(9, "0")}Z`;
}

/** A spreadsheet may begin a cell after a semicolon, a tab or a line's end too, as its language has it. */
const FORMULA = /(?<=^|[;\t\r\n])(?=[ \u00a0"]*[=+\-@＝＋－＠])|^(?=[\t\r])/g;

const csvText = (text: string): string => `"${text.replace(FORMULA, "'").replaceAll('"', '""')}"`;
const csvName = (name: string): string => (/^\w[\w:.\-/]*$/.test(name) ? name : csvText(name));

function csvCell(value: Value | undefined): string {
  if (value === undefined) return "";
  if (typeof value === "string") return csvText(value);
  return typeof value === "object" ? `"${gridText(value, numberText)}"` : numberText(value);
}

export const CSV: Format = {
  contentType: "text/csv; charset=utf-8",
  head: (names) => `${["pulse_id", "time", ...names].map(csvName).join()}\n`,
  line(line) {
    let text = `${Number.isNaN(line.pulseId) ? "" : line.pulseId},${timeText(line)}`;
    for (const cell of line.cells) text += `,${csvCell(cell)}`;
    return `${text}\n`;
  },
  tail: () => "",
};

const jsonText = (value: unknown): string => printable(JSON.stringify(value));

function jsonCell(value: Value | undefined): string {
  if (value === undefined) return "null";
  if (typeof value === "string") return jsonText(value);
  return typeof value === "object" ? gridText(value, jsonNumber) : jsonNumber(value);
}

/** In seconds since the epoch, to the microsecond. */
export const secondsOf = (ms: number): number | null => (Number.isFinite(ms) ? Math.floor(1000 * ms) / 1e6 : null);

export const JSON_FORMAT: Format = {
  contentType: "application/json; charset=utf-8",
  head: (names) =>
    `{"format_version":${FORMAT_VERSION},"columns":${jsonText(["pulse_id", "time", "arrival", ...names])},"rows":[`,
  line(line, first) {
    const [id, time] = [Number.isNaN(line.pulseId) ? null : line.pulseId, timeText(line)];
    let text = `${first ? "" : ","}\n[${id},${time ? `"${time}"` : null},${secondsOf(line.arrival)}`;
    for (const cell of line.cells) text += `,${jsonCell(cell)}`;
    return `${text}]`;
  },
  tail: (facts) => `\n],${jsonText(facts).slice(1)}\n`,
};
