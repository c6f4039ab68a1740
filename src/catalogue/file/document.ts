// A YAML file that a person has written, as a tree of texts that know their lines.
import type { Node, Pair } from "yaml";
import { nearestAmong } from "../../request/nearest.js";
import { UserError } from "../../system/errors.js";
import { readTyped } from "../../system/typed-text.js";

/** A key with its value, or an item of a list. Numbers and the like stay as they were typed. */
export interface Item {
  key: string;
  /** An error that names the file and this item's line. */
  refusal(cause: string): UserError;
  readonly line: number;
  /** The items of a mapping. */
  entries(): Item[];
  /** The items of a list, or else this one alone. */
  items(): Item[];
  text(): string;
}

/** How deep `<<` may merge mappings that merge others. */
const MAX_MERGES = 8;

const YAML_FAULTS: Record<string, string> = {
  TAB_AS_INDENT: "it is indented with a tab; YAML needs spaces",
  MULTIPLE_DOCS: "a second document begins here; remove the ---",
};

/** Undoes what web pages and word processors do to text. */
const plain = (text: string): string =>
  text
    .replace(/[^\S\n\t\uFEFF]/g, " ")
    .replace(/\p{Cf}/gu, "")
    .replace(/[“”„]/g, '"')
    .replace(/[‘’]/g, "'");

/** `what` names the file in an error. */
export async function readDocument(path: string, what: string): Promise<Item> {
  const text = plain(readTyped(path, what));
  const { LineCounter, isAlias, isMap, isNode, isScalar, isSeq, parseDocument } = await import("yaml");
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, schema: "failsafe", uniqueKeys: false, prettyErrors: false });
  const refusalAt = (line: number, cause: string): UserError => new UserError(`${path}, line ${line}: ${cause}`, 2);
  const fault = document.errors.find(({ code }) => code === "TAB_AS_INDENT") ?? document.errors[0];
  if (fault) throw refusalAt(lineCounter.linePos(fault.pos[0]).line, YAML_FAULTS[fault.code] ?? fault.message);

  function itemOf(key: string, place: unknown, value: unknown, merges = 0): Item {
    const line = Math.max(1, lineCounter.linePos((isNode(place) && place.range?.[0]) || 0).line);
    const refusal = (cause: string): UserError => refusalAt(line, cause);
    const node = (isAlias(value) ? value.resolve(document) : value) as Node | null | undefined;
    if (isAlias(value) && !node) throw refusal(`no &${value.source} comes before this *${value.source}`);
    const empty = !node || (isScalar(node) && !node.value);
    const entryOf = (pair: Pair): Item => itemOf(String(pair.key).trim(), pair.key, pair.value, merges);
    const item: Item = {
      key,
      line,
      refusal,
      items: () => (isSeq(node) ? node.items.map((each) => itemOf(key, each, each, merges)) : [item]),
      text() {
        if (empty) throw refusal(`${key} has no value`);
        if (!isScalar(node)) throw refusal(`${key} takes a single value`);
        return String(node.value).trim();
      },
      entries() {
        if (empty) return [];
        if (!isMap(node)) throw refusal(`expected keys with values in ${key}, each with a blank after its colon`);
        const own = node.items.filter((pair) => String(pair.key) !== "<<").map(entryOf);
        const lines = new Map<string, number>();
        for (const entry of own) {
          if (lines.has(entry.key)) throw entry.refusal(`${entry.key} is also in line ${lines.get(entry.key)}`);
          lines.set(entry.key, entry.line);
        }
        if (merges > MAX_MERGES) throw refusal("<< merges a mapping into itself");
        const merged = node.items
          .filter((pair) => String(pair.key) === "<<")
          .flatMap((pair) => itemOf("<<", pair.key, pair.value, merges + 1).items())
          .flatMap((each) => each.entries());
        return [...own, ...merged.filter((entry) => lines.size < lines.set(entry.key, entry.line).size)];
      },
    };
    return item;
  }
  return itemOf("the file", document.contents, document.contents);
}

/** A mapping's items by their keys, which may be typed as on a command line, as in `--buffer-length`. */
export function keysOf<Key extends string>(entries: readonly Item[], known: readonly Key[]): Map<Key, Item> {
  const found = new Map<Key, Item>();
  for (const item of entries) {
    const spelled = item.key.toLowerCase().replace(/^-+/, "").replace(/[- ]/g, "_");
    const key = known.find((each) => each === spelled);
    if (!key) {
      const hint = item.key.includes(":")
        ? "put a blank after the colon"
        : `did you mean ${nearestAmong(known)(spelled)[0]}?`;
      throw item.refusal(`the key ${JSON.stringify(item.key)} is not known here; ${hint}`);
    }
    if (found.has(key)) throw item.refusal(`${key} is also in line ${found.get(key)?.line}`);
    found.set(key, item);
  }
  return found;
}
