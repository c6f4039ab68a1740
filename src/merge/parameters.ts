// The parameters of the merged file. Where the inputs' differ, as a scan's delay does, each input's are kept with its range.
import { basename } from "node:path";
import { spanOf, union } from "../account/id-set.js";
import type { Hdf5File } from "../hdf5/file.js";
import {
  DIFFERS,
  FIELDS_ATTRIBUTE,
  INPUTS_GROUP,
  linkName,
  MANDATORY_PARAMETERS,
  NOT_GIVEN,
  storable,
} from "../sf-file/names.js";
import { recordedFields } from "../sf-file/nexus/fields.js";
import { type Nexus, parameterKeys } from "../sf-file/nexus/template.js";
import { type Parameter, readFields, readParameters, textsOf } from "../sf-file/read/parameters.js";
import { readerOf } from "../sf-file/read/readers.js";
import type { Recorded } from "../sf-file/read/recorded.js";
import { firstIndex } from "../system/search.js";
import type { MergedStream } from "./rows.js";

/** By their keys. Those outside `general/` are for a template's fields. */
type Parameters = Record<string, Parameter>;

/** A file that has gone into this merge, or into an earlier one whose output is an input now. */
interface Origin {
  attributes: { file: string; first_pulse_id: number; last_pulse_id: number };
  recorded: Parameters;
  /** The same, with what an earlier merge has settled, as by its `--parameter`. */
  standing: Parameters;
}

interface MergedParameters {
  common: Parameters;
  /** What a template takes, now or in a later merge. */
  fields: Record<string, string>;
  origins: Origin[];
}

const GENERAL = "general/";
const isGeneral = (key: string): boolean => key.startsWith(GENERAL);

/** A key as it is read back from a file. */
const storedKey = (key: string): string => (isGeneral(key) ? GENERAL + linkName(key.slice(GENERAL.length)) : key);

const fromTexts = (texts: Record<string, string>): Parameters =>
  Object.fromEntries(Object.entries(texts).map(([key, text]) => [storedKey(key), { text }]));

const only = (parameters: Parameters, wanted: (key: string, text: string) => boolean): Parameters =>
  Object.fromEntries(Object.entries(parameters).filter(([key, { text }]) => wanted(key, text)));

const fieldsIn = (parameters: Parameters): Record<string, string> =>
  textsOf(only(parameters, (key) => !isGeneral(key)));

function originsOf({ path, report, parameters, scans, streams }: Recorded, nexus: Nexus | null): Origin[] {
  // The NeXus tree is in the parts, and the master has the latest parameters.
  const [inRows, inMaster] = [scans[0]?.path ?? path, path].map((each) => recordedFields(readerOf(each), nexus));
  const own = { ...parameters, ...fromTexts({ ...inRows, ...inMaster }) };
  const file = readerOf(path);
  if (report && file.isGroup(INPUTS_GROUP)) {
    const settled = only(own, (key, text) => text !== DIFFERS && key !== "general/created");
    return file.list(INPUTS_GROUP).map((_, index) => {
      const group = `${INPUTS_GROUP}/${index}`;
      const { file: name, first_pulse_id, last_pulse_id } = file.attributes(group) as Origin["attributes"];
      const recorded = { ...readParameters(file, group), ...fromTexts(readFields(file, group)) };
      return {
        attributes: { file: name, first_pulse_id, last_pulse_id },
        recorded,
        standing: { ...recorded, ...settled },
      };
    });
  }
  const { first, last } = spanOf(union(streams.flatMap(({ accounts }) => accounts.map(({ held }) => held))));
  const attributes = { file: storable(basename(path)), first_pulse_id: last < 0 ? -1 : first, last_pulse_id: last };
  return [{ attributes, recorded: own, standing: own }];
}

function hasRowsIn({ attributes: { first_pulse_id, last_pulse_id } }: Origin, { ids }: MergedStream): boolean {
  return ids[firstIndex(ids.length, (slot) => ids[slot] >= first_pulse_id)] <= last_pulse_id;
}

/**
 * A value holds for the whole file if no input has another, and those that have none lie within the range of one that
 * has it, as a detector's file does beside its run's. Of the times of creation, the first stands.
 */
function commonValue(origins: readonly Origin[], key: string): Parameter | undefined {
  const having = origins.filter(({ standing }) => Object.hasOwn(standing, key) && standing[key].text !== NOT_GIVEN);
  const first = having[0]?.standing[key];
  if (!first || key === "general/created") return first;
  const isCovered = ({ attributes: inner }: Origin): boolean =>
    having.some(
      ({ attributes: outer }) =>
        outer.first_pulse_id <= inner.first_pulse_id && inner.last_pulse_id <= outer.last_pulse_id,
    );
  return having.every(({ standing }) => standing[key].text === first.text) && origins.every(isCovered)
    ? first
    : { text: DIFFERS };
}

const keysIn = (all: readonly Parameters[]): string[] => [...new Set(all.flatMap(Object.keys))];

/** An input that has no row in the range has no say. Those that are `given` go before the inputs'. */
export function mergeParameters(
  inputs: readonly Recorded[],
  streams: readonly MergedStream[],
  given: Record<string, string>,
  nexus: Nexus | null,
): MergedParameters {
  const all = inputs.flatMap((input) => originsOf(input, nexus));
  const inRange = all.filter((origin) => streams.some((stream) => hasRowsIn(origin, stream)));
  const origins = inRange.length > 0 ? inRange : all;
  const values = keysIn(origins.map(({ standing }) => standing)).map((key) => [key, commonValue(origins, key)]);
  const common: Parameters = { ...Object.fromEntries(values.filter(([, value]) => value)), ...fromTexts(given) };
  const named = parameterKeys(nexus).filter((key) => Object.hasOwn(common, storedKey(key)));
  const fields = { ...fieldsIn(common), ...Object.fromEntries(named.map((key) => [key, common[storedKey(key)].text])) };
  return { common, fields, origins };
}

/** Each is written as its input had it. */
function writeGeneral(output: Hdf5File, group: string, parameters: Parameters): void {
  for (const [key, { text, stored }] of Object.entries(only(parameters, isGeneral))) {
    const path = `${group}/${key.slice(GENERAL.length)}`;
    if (stored) output.createWhole(path, stored);
    else output.createText(path, storable(text));
  }
}

export function writeParameters(output: Hdf5File, { common, origins }: MergedParameters): void {
  const unset = Object.fromEntries(MANDATORY_PARAMETERS.map((key) => [key, { text: NOT_GIVEN }]));
  output.replaceGroup("general", (group) => writeGeneral(output, group, { ...unset, ...common }));
  const all = origins.map(({ recorded }) => recorded);
  if (keysIn(all).every((key) => all.every((each) => each[key]?.text === all[0][key]?.text))) return;
  output.createGroups([INPUTS_GROUP, ...origins.map((_, index) => `${INPUTS_GROUP}/${index}`)]);
  for (const [index, { attributes, recorded }] of origins.entries()) {
    const fields = JSON.stringify(fieldsIn(recorded));
    output.setAttributes(`${INPUTS_GROUP}/${index}`, {
      ...attributes,
      ...(fields !== "{}" && { [FIELDS_ATTRIBUTE]: fields }),
    });
    writeGeneral(output, `${INPUTS_GROUP}/${index}`, recorded);
  }
}
