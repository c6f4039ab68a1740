// The parameters of the merged file. Where the inputs' differ, as a scan's delay does, each input's are kept with its range.
import { basename } from "node:path";
import { spanOf, union } from "../account/id-set.js";
import type { Hdf5File } from "../hdf5/file.js";
import { linkName, storable } from "../sf-file/names.js";
import type { Recorded } from "../sf-file/read/recorded.js";
import { readParameters } from "../sf-file/read/structure.js";
import { readerOf } from "./inputs.js";

const INPUTS = "/acquisition/inputs";
const DIFFERS = `differs between the inputs; see ${INPUTS}`;

interface Origin {
  attributes: { file: string; first_pulse_id: number; last_pulse_id: number };
  parameters: Record<string, string>;
}

/** An input that was itself merged from files with different parameters stands for those. */
function originsOf({ path, parameters, streams }: Recorded): Origin[] {
  const file = readerOf(path);
  const groups = file.isGroup(INPUTS) ? file.list(INPUTS).map((_, index) => `${INPUTS}/${index}`) : [];
  const inner = groups.map((group) => ({
    attributes: file.attributes(group) as Origin["attributes"],
    parameters: readParameters(file, group),
  }));
  const { first, last } = spanOf(union(streams.flatMap(({ accounts }) => accounts.map(({ held }) => held))));
  const attributes = { file: storable(basename(path)), first_pulse_id: last < 0 ? -1 : first, last_pulse_id: last };
  return inner.length > 0 ? inner : [{ attributes, parameters }];
}

const valuesOf = (inputs: readonly Pick<Origin, "parameters">[], key: string): string[] => [
  ...new Set(
    inputs.map(({ parameters }) => parameters[key]).filter((value) => value !== undefined && value !== "not given"),
  ),
];

const keysOf = (inputs: readonly Pick<Origin, "parameters">[]): string[] => [
  ...new Set(inputs.flatMap(({ parameters }) => Object.keys(parameters))),
];

/** Those for `/general`. Of the times of creation, the first input's stands. */
export function commonParameters(inputs: readonly Recorded[]): Record<string, string> {
  const entries = keysOf(inputs).map((key) => {
    const values = valuesOf(inputs, key);
    return [key, values.length > 1 && key !== "general/created" ? DIFFERS : values[0]];
  });
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

export function writeOrigins(output: Hdf5File, inputs: readonly Recorded[]): void {
  const origins = inputs.flatMap(originsOf);
  if (keysOf(origins).every((key) => new Set(origins.map(({ parameters }) => parameters[key])).size === 1)) return;
  output.createGroups([INPUTS, ...origins.map((_, index) => `${INPUTS}/${index}`)]);
  for (const [index, { attributes, parameters }] of origins.entries()) {
    output.setAttributes(`${INPUTS}/${index}`, attributes);
    for (const [key, text] of Object.entries(parameters))
      output.createText(`${INPUTS}/${index}/${linkName(key.replace(/^general\//, ""))}`, storable(text));
  }
}
