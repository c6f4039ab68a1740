// A NeXus template: the instrument's own tree, read from JSON or YAML and checked before anything is recorded.
import type { Value } from "../../hdf5/types.js";
import { UserError } from "../../system/errors.js";
import { exactJson } from "../../system/json.js";
import { readTyped } from "../../system/typed-text.js";

const PARAMETER_TYPES = ["string", "int", "float", "bool"] as const;
const CHANNEL_DATASETS = ["data", "pulse_id", "timestamp", "is_data_present"];
/** HDF5 has 64 KiB for an attribute with its name and its type. A text takes 16 bytes there, and a number 8. */
const MAX_ATTRIBUTE_BYTES = 65_400;
const MAX_EXPANDED_BYTES = 16 * 2 ** 20;

type Attributed = { attributes: Record<string, Value> };
export type Field = Attributed & {
  kind: "parameter";
  key: string;
  type: (typeof PARAMETER_TYPES)[number];
  fallback?: Value;
};
export type Node =
  | (Attributed & { kind: "group"; nxClass: string; children: Tree; channel?: string })
  | (Attributed & { kind: "constant"; value: Value })
  | Field
  | { kind: "link"; channel: string; dataset: string }
  | { kind: "path"; target: string };
export type Tree = [name: string, node: Node][];

/** What `--nexus` comes to. */
export type Nexus = "auto" | Tree;

type Path = string[];
type Fields = Record<string, unknown>;

class TemplateError extends Error {
  constructor(
    readonly path: Path,
    message: string,
  ) {
    super(message);
  }
}

const isMapping = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Whole numbers come from the parser as bigint, so 12 is stored as int64 and 12.0 as float64. */
function valueAt(path: Path, given: unknown): Value {
  const items = [given].flat().map((item) => (typeof item === "boolean" ? BigInt(item) : item));
  const all = (...types: string[]): boolean => items.length > 0 && items.every((item) => types.includes(typeof item));
  if (!all("string") && !all("bigint", "number"))
    throw new TemplateError(path, "expected a text, a number, or a list of either");
  if (items.some((item) => typeof item === "bigint" && BigInt.asIntN(64, item) !== item)) {
    throw new TemplateError(path, "the number is too large for 64 bits");
  }
  const values = all("bigint") || all("string") ? items : items.map(Number);
  return (Array.isArray(given) ? values : values[0]) as Value;
}

function numberOf(typed: string, type: Field["type"]): number | bigint | null {
  const text = typed.trim().toLowerCase();
  if (type === "bool") return /^(true|yes|1)$/.test(text) ? 1n : /^(false|no|0)$/.test(text) ? 0n : null;
  if (type === "float") return /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/.test(text) ? Number(text) : null;
  return /^[+-]?\d{1,19}$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text) ? BigInt(text) : null;
}

/** A parameter as the type that its field asks for. `[1, 2]` is a list. Null if it is not of that type. */
export function convert(given: unknown, type: Field["type"]): Value | null {
  const text = typeof given === "string" ? given : exactJson(given);
  if (type === "string") return text;
  const list = /^\[(.*)\]$/s.exec(text.trim())?.[1];
  if (list === undefined) return numberOf(text, type);
  const items = list.split(",").map((item) => numberOf(item.replaceAll('"', ""), type));
  return items.includes(null) ? null : (items as Value);
}

function textAt(path: Path, given: unknown, allowed?: readonly string[]): string {
  if (typeof given === "string" && given && (allowed?.includes(given) ?? true)) return given;
  throw new TemplateError(path, allowed ? `expected one of ${allowed.join(", ")}` : "expected a name");
}

function attributesAt(path: Path, given: unknown = {}): Attributed {
  if (!isMapping(given)) throw new TemplateError(path, "expected names with their values, such as units: keV");
  const entries = Object.entries(given).map(([name, typed]) => {
    const value = valueAt([...path, name], typed);
    const items = [value].flat();
    if (Buffer.byteLength(name) + items.length * (typeof items[0] === "string" ? 16 : 8) > MAX_ATTRIBUTE_BYTES)
      throw new TemplateError(
        [...path, name],
        "an attribute holds about 8,000 numbers or 4,000 texts; make it a constant",
      );
    if (name.includes("\0")) throw new TemplateError(path, "a name cannot have a zero byte");
    return [textAt(path, name), value];
  });
  return { attributes: Object.fromEntries(entries) };
}

function only(path: Path, fields: Fields, ...keys: string[]): void {
  const other = Object.keys(fields).find((key) => !keys.includes(key));
  if (other) throw new TemplateError([...path, other], `it has no place here; expected ${keys.join(", ")}`);
}

function parameterAt(path: Path, given: Fields, attributed: Attributed): Field {
  only(path, given, "parameter", "type", "default", "attributes");
  const type = textAt([...path, "type"], given.type ?? "string", PARAMETER_TYPES) as Field["type"];
  const fallback = "default" in given ? convert(valueAt([...path, "default"], given.default), type) : undefined;
  if (fallback === null) throw new TemplateError([...path, "default"], `it is not of the type ${type}`);
  return { kind: "parameter", key: textAt([...path, "parameter"], given.parameter), type, fallback, ...attributed };
}

function nodeAt(path: Path, given: unknown): Node {
  if (!isMapping(given)) return { kind: "constant", value: valueAt(path, given), attributes: {} };
  const attributed = attributesAt([...path, "attributes"], given.attributes);
  if ("class" in given) {
    const { class: nxClass, attributes: _, channel, ...children } = given;
    if (!/^NX\w+$/.test(String(nxClass)))
      throw new TemplateError([...path, "class"], "expected a NeXus class, such as NXsample");
    if (channel !== undefined) only(path, given, "class", "channel", "attributes");
    const plotted = channel === undefined ? undefined : textAt([...path, "channel"], channel);
    return {
      kind: "group",
      nxClass: String(nxClass),
      children: treeAt(path, children),
      channel: plotted,
      ...attributed,
    };
  }
  if ("parameter" in given) return parameterAt(path, given, attributed);
  if ("channel" in given) {
    only(path, given, "channel", "dataset");
    const dataset = textAt([...path, "dataset"], given.dataset ?? "data", CHANNEL_DATASETS);
    return { kind: "link", channel: textAt([...path, "channel"], given.channel), dataset };
  }
  if (!("value" in given)) throw new TemplateError(path, "it needs one of class, value, parameter or channel");
  only(path, given, "value", "attributes");
  return { kind: "constant", value: valueAt([...path, "value"], given.value), ...attributed };
}

function treeAt(path: Path, given: Fields): Tree {
  if (path.length > 32) throw new TemplateError(path.slice(0, 3), "it is nested too deeply");
  return Object.entries(given).map(([name, node]) => {
    if (!/^\w[\w.]*$/.test(name)) throw new TemplateError([...path, name], "a name has letters, digits and _ only");
    const taken = path.length === 0 && ["data", "general", "acquisition", "parts"].includes(name);
    if (taken) throw new TemplateError([name], "the file has a group of that name already");
    return [name, nodeAt([...path, name], node)];
  });
}

/** About how long the template would be with each alias written out. Infinite if an anchor contains its own alias. */
function expandedBytes(value: unknown, known = new Map<object, number>()): number {
  if (typeof value !== "object" || value === null) return typeof value === "string" ? 1 + value.length : 2;
  if (!known.has(value)) {
    known.set(value, Number.POSITIVE_INFINITY);
    const parts: unknown[] = Array.isArray(value) ? value : Object.entries(value).flat();
    known.set(
      value,
      parts.reduce((sum: number, part) => sum + expandedBytes(part, known), 2),
    );
  }
  return known.get(value) as number;
}

/** Throws a `UserError` that names the line and the path of the first fault. */
export async function readNexus(flag: string): Promise<Nexus> {
  if (flag.toLowerCase() === "auto") return "auto";
  const text = readTyped(flag, "the NeXus template");
  const { LineCounter, parseDocument, isNode } = await import("yaml");
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, intAsBigInt: true, prettyErrors: false });
  const refusal = (offset: number, what: string): UserError =>
    new UserError(`bad NeXus template ${flag}, line ${lineCounter.linePos(offset).line}: ${what}`);
  const [fault] = document.errors;
  if (fault) throw refusal(fault.pos[0], fault.message);
  try {
    const root: unknown = document.toJS({ maxAliasCount: -1 });
    if (expandedBytes(root) > MAX_EXPANDED_BYTES)
      throw new TemplateError([], "with its aliases written out, it has more than 16 MiB");
    if (!isMapping(root) || Object.keys(root).length === 0)
      throw new TemplateError([], "expected a group, such as entry");
    return treeAt([], root);
  } catch (error) {
    const path = error instanceof TemplateError ? error.path : [];
    const node = document.getIn(path, true);
    throw refusal(isNode(node) ? (node.range?.[0] ?? 0) : 0, `/${path.join("/")}: ${(error as Error).message}`);
  }
}

/** The keys of the parameters that a template's fields are filled from. */
export function parameterKeys(nexus: Nexus | null): string[] {
  if (!Array.isArray(nexus)) return [];
  return nexus.flatMap(([, node]) =>
    node.kind === "group" ? parameterKeys(node.children) : node.kind === "parameter" ? node.key : [],
  );
}
