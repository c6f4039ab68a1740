// A file's parameters. Ours are texts, and another program's may also be numbers or lists.
import { isUtf8 } from "node:buffer";
import type { Hdf5Reader } from "../../hdf5/reader.js";
import type { NumericType, Whole } from "../../hdf5/types.js";
import { FIELDS_ATTRIBUTE } from "../names.js";
import { elementsOf, readWhole } from "./values.js";

export interface Parameter {
  /** As it is shown and compared, and as a template's field takes it: `1.5`, or `[1, 2]` for a list. */
  text: string;
  /** As a file has it. `named` says that its numbers stand for names. */
  stored?: Whole & { named: boolean };
}

/** A larger dataset of numbers is no parameter. */
const MOST_BYTES = 64 * 1024;

/** Null if there is no dataset at this path that can be one. */
export function readParameter(file: Hdf5Reader, path: string): Parameter | null {
  const stored = readWhole(file, path, MOST_BYTES);
  if (!stored) return null;
  const { format, rows, values } = stored;
  const items = Array.isArray(values)
    ? values.map((text) => text.toString(isUtf8(text) ? "utf8" : "latin1"))
    : Array.from(elementsOf(values, format.type as NumericType), (item) => String(format.bool ? Boolean(item) : item));
  const single = items.length === 1 && (rows === null || format.type === "string");
  return { text: single ? items[0] : `[${items.join(", ")}]`, stored };
}

/** By their keys, such as `general/user`. */
export function readParameters(file: Hdf5Reader, group = "/general"): Record<string, Parameter> {
  const found = (file.isGroup(group) ? file.list(group) : []).flatMap((name) => {
    const parameter = readParameter(file, `${group}/${name}`);
    return parameter ? [[`general/${name}`, parameter] as const] : [];
  });
  return Object.fromEntries(found);
}

/** Those for a NeXus template's fields, from this group's attribute. Empty if it has none that we wrote. */
export function readFields(file: Hdf5Reader, group: string): Record<string, string> {
  try {
    const fields: Record<string, unknown> = JSON.parse(String(file.attributes(group)[FIELDS_ATTRIBUTE]));
    return Object.fromEntries(Object.entries(fields).map(([key, text]) => [key, String(text)]));
  } catch {
    return {};
  }
}

export const textsOf = (parameters: Record<string, Parameter>): Record<string, string> =>
  Object.fromEntries(Object.entries(parameters).map(([key, { text }]) => [key, text]));
