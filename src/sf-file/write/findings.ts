// A stream's holes and cadences in the file: the groups `holes` and `cadences`, each a table of one dataset a column.
import type { Hdf5File } from "../../hdf5/file.js";
import type { Hdf5Reader } from "../../hdf5/reader.js";
import type { Cause } from "../../timeline/holes.js";
import type { Findings } from "../../timeline/review.js";
import { streamGroup } from "../names.js";
import { readIds } from "../read/structure.js";
import { INT64, TEXT } from "./channel/dataset.js";

export const FINDINGS_GROUPS = ["holes", "cadences"] as const;

function writeColumn(
  file: Hdf5File,
  group: string,
  name: string,
  values: readonly (number | string)[],
  text: boolean,
): void {
  const [path, format] = [`${group}/${name}`, text ? TEXT : INT64];
  if (file.list(group).includes(name)) file.resize(path, format, values.length);
  else file.createRows(path, format, Math.max(4, Math.min(4096, values.length)), values.length);
  if (values.length === 0) return;
  if (text)
    file.writeStrings(
      path,
      0,
      values.map((value) => Buffer.from(String(value))),
    );
  else file.writeRows(path, format, 0, values.length, new Uint8Array(BigInt64Array.from(values, BigInt).buffer));
}

/** Replaces any that were written before. */
export function writeFindings(file: Hdf5File, stream: number, { holes, cadences }: Findings): void {
  const tables = {
    holes: {
      first_pulse_id: holes.map(({ first }) => first),
      last_pulse_id: holes.map(({ last }) => last),
      missing_pulses: holes.map(({ count }) => count),
      cause: holes.map(({ cause }) => cause),
    },
    cadences: {
      first_pulse_id: cadences.map(({ first }) => first),
      last_pulse_id: cadences.map(({ last }) => last),
      period: cadences.map(({ pattern }) => pattern.period),
      offsets: cadences.map(({ pattern }) => pattern.offsets.join(" ")),
    },
  };
  const there = file.list(streamGroup(stream));
  file.createGroups(
    FINDINGS_GROUPS.filter((name) => !there.includes(name)).map((name) => `${streamGroup(stream)}/${name}`),
  );
  for (const table of FINDINGS_GROUPS) {
    for (const [name, values] of Object.entries(tables[table])) {
      writeColumn(file, `${streamGroup(stream)}/${table}`, name, values, name === "cause" || name === "offsets");
    }
  }
}

/** Null where the file has none: it is of version 1, or the stream was never finished. */
export function readFindings(file: Hdf5Reader, stream: number): Findings | null {
  const group = streamGroup(stream);
  if (!file.list(group).includes("cadences") || !file.list(`${group}/cadences`).includes("offsets")) return null;
  const rowsOf = (path: string): number => file.describe(`${group}/${path}`).rows ?? 0;
  const numbers = (path: string): Float64Array => readIds(file, `${group}/${path}`, 0, rowsOf(path));
  const texts = (path: string): string[] => file.readStrings(`${group}/${path}`, 0, rowsOf(path)).map(String);
  const [first, last, count] = ["first_pulse_id", "last_pulse_id", "missing_pulses"].map((name) =>
    numbers(`holes/${name}`),
  );
  const [from, to, period] = ["first_pulse_id", "last_pulse_id", "period"].map((name) => numbers(`cadences/${name}`));
  return {
    holes: texts("holes/cause").map((cause, at) => ({
      first: first[at],
      last: last[at],
      count: count[at],
      cause: cause as Cause,
    })),
    cadences: texts("cadences/offsets").map((offsets, at) => ({
      first: from[at],
      last: to[at],
      pattern: { period: period[at], offsets: offsets.split(" ").map(Number) },
    })),
  };
}
