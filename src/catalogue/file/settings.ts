// The buffer's flags where they stand in a file of streams. They are read by the command line's own schemas.
import { homedir } from "node:os";
import { resolve } from "node:path";
import type * as z from "zod";
import type { Flag } from "../../system/command.js";
import { type BufferFlags, bufferFlags } from "../buffer-flags.js";
import type { Item } from "./document.js";

export type FlagName = keyof BufferFlags;
export const FLAG_NAMES = Object.keys(bufferFlags) as FlagName[];

/** `value` is undefined for a flag that is turned off. */
export interface Setting<T = unknown> {
  value: T;
  item: Item;
}
export type Settings = { [Name in FlagName]?: Setting<BufferFlags[Name]> };

const PATHS: readonly FlagName[] = ["history", "rest_token_file"];
const [ON, OFF] = [/^(true|yes|on|y|1)$/i, /^(false|no|off|none|null|~)$/i];

export function readItem<T>(item: Item, schema: z.ZodType<T>, text = item.text()): T {
  const result = schema.safeParse(text);
  if (result.success) return result.data;
  throw item.refusal(`bad ${item.key} ${JSON.stringify(item.text())}: ${result.error.issues[0].message}`);
}

function readFlag(name: FlagName, item: Item, folder: string, stream: string): unknown {
  const { schema, value, fallback }: Flag<unknown> = bufferFlags[name];
  const text = item.text();
  if (value === undefined) {
    if (ON.test(text) || OFF.test(text) || /^[n0]$/i.test(text)) return ON.test(text);
    throw item.refusal(`bad ${item.key} ${JSON.stringify(text)}: expected true or false`);
  }
  if (fallback === undefined && OFF.test(text)) return undefined;
  if (PATHS.includes(name)) return resolve(folder, text.replace(/^~(?=\/)/, homedir));
  // The servers are given once, and each stream is announced under its own name.
  if (name === "cluster" && /^nats:\/\/[^/]*(\+nats:\/\/[^/]*)*\/?$/i.test(text))
    return readItem(item, schema, `${text.replace(/\/$/, "")}/${stream}`);
  return readItem(item, schema);
}

/** Paths count from the file's `folder`. */
export function settingsOf(items: ReadonlyMap<string, Item>, folder: string, stream: string): Settings {
  return Object.fromEntries(
    FLAG_NAMES.flatMap((name) => {
      const item = items.get(name);
      return item ? [[name, { item, value: readFlag(name, item, folder, stream) }]] : [];
    }),
  );
}

/** With the command line's defaults for the flags that are not set. */
export function flagsOf(settings: Settings): BufferFlags {
  const flagOf = (name: FlagName): unknown => {
    const { schema, fallback }: Flag<unknown> = bufferFlags[name];
    return settings[name] ? settings[name].value : schema.parse(fallback);
  };
  return Object.fromEntries(FLAG_NAMES.map((name) => [name, flagOf(name)])) as BufferFlags;
}
