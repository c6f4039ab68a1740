// Asks for values in both ways.
import assert from "node:assert/strict";
import { parse } from "csv-parse/sync";
import { tool } from "./processes.js";

/** `query` is an object of parameters, each a value or a list of them. */
export function valuesUrl(buffer, query) {
  const pairs = Object.entries(query).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  return `http://127.0.0.1:${buffer.restPort}/values?${new URLSearchParams(pairs)}`;
}

export async function values(buffer, query) {
  const response = await fetch(valuesUrl(buffer, query));
  return { status: response.status, headers: response.headers, text: await response.text() };
}

/** Asserts that `get` and `/values` give the same text. Resolves to it as parsed, and to how `get` has ended. */
export async function askBoth(t, buffer, { channel, format = "json", ...query }) {
  const flags = Object.entries(query).flatMap(([name, value]) => [`--${name}`, value]);
  const args = [buffer.address, ...[channel].flat(), ...flags, ...(format === "json" ? ["--json"] : [])];
  const [got, served] = await Promise.all([tool(t, "get", ...args), values(buffer, { channel, format, ...query })]);
  assert.equal(served.status, 200, served.text);
  const answer = format === "json" ? JSON.parse(served.text) : parse(served.text);
  assert.equal(got.stdout, served.text, got.stderr);
  return { answer, got, served };
}

export const column = ({ columns, rows }, name) => rows.map((row) => row[columns.lastIndexOf(name)]);
