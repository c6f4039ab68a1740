// The names in and around a SwissFEL file.
import { join, parse } from "node:path";

export const MANDATORY_PARAMETERS = [
  "general/created",
  "general/user",
  "general/process",
  "general/instrument",
] as const;

/** What a mandatory parameter is if it was never set. */
export const NOT_GIVEN = "not given";

/** The group in which a merged file has each input's parameters, and what it says in place of one that differs. */
export const INPUTS_GROUP = "/acquisition/inputs";
export const DIFFERS = `differs between the inputs; see ${INPUTS_GROUP}`;

/** The attribute that has the parameters for a NeXus template's fields, as JSON. */
export const FIELDS_ATTRIBUTE = "template_parameters";

/** The attribute by which a merged file marks a channel's dataset that does not go row by row, whatever its length. */
export const WHOLE_ATTRIBUTE = "copied_whole";

export const streamGroup = (stream: number): string => `/acquisition/streams/${stream}`;

/** In a chunk of a stream's own `pulse_id` and `timestamp`. */
export const ID_CHUNK_ROWS = 1024;

/** The datasets beside a channel's `data` that say which pulse each row is. */
export const INDEX_NAMES = ["pulse_id", "is_data_present", "timestamp"];

/** The name that a dataset takes at a channel's nth change of type or shape. */
export const earlierName = (name: string, change: number): string => `${name}(${change})`;

const MAX_NAME_LENGTH = 1000;
const percent = (character: string): string =>
  `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;

/** Text that survives HDF5's C strings: UTF-8 has no lone surrogates, and a zero byte would end it. */
export const storable = (text: string): string => Buffer.from(text).toString().replaceAll("\0", "\uFFFD");

/** Any text as the name of one link. Ordinary names stay as they are. */
export function linkName(text: string): string {
  if (text === "") return "%";
  return text === "." || text === ".."
    ? text.replaceAll(".", percent)
    : storable(text.slice(0, MAX_NAME_LENGTH).replace(/[/\p{Cc}]/gu, percent));
}

/** The first of `name`, `name.2`, `name.3`… that is not taken. */
export function freeName(name: string, taken: { has(name: string): boolean }): string {
  let candidate = name;
  for (let copy = 2; taken.has(candidate); copy++) candidate = `${name}.${copy}`;
  return candidate;
}

export const partName = (part: number): string => `part${String(part + 1).padStart(5, "0")}`;

/** `run.h5` has the parts `run.part00001.h5`, `run.part00002.h5`, and so on. */
export function partPath(path: string, part: number): string {
  const { dir, name, ext } = parse(path);
  return join(dir, `${name}.${partName(part)}${ext}`);
}

export function isPartOf(path: string, fileName: string): boolean {
  const { name, ext } = parse(path);
  const middle = fileName.slice(name.length, fileName.length - ext.length);
  return fileName.startsWith(name) && fileName.endsWith(ext) && /^\.part\d{5,}$/.test(middle);
}

/** The master that a part belongs to. Any other path stays as it is. */
export const masterPath = (path: string): string => path.replace(/\.part\d{5,}(?=(\.[^./]*)?$)/, "");
