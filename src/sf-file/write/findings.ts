// What a file says of a finished stream beside its report: the tables `holes`, `cadences` and `channel_holes`, each
// a group with one dataset for each column, and the `account` of each epoch, from which they were drawn.
import { cadencesIn, coalesce } from "../../account/due.js";
import { spanOf } from "../../account/id-set.js";
import { type Findings, type Hole, rangeOf } from "../../account/judge.js";
import { storedText } from "../../account/stored.js";
import type { Hdf5File } from "../../hdf5/file.js";
import type { Cadence } from "../../timeline/cadence.js";
import type { Pattern } from "../../timeline/pattern.js";
import { storable, streamGroup } from "../names.js";
import { INT64, TEXT } from "./channel/dataset.js";

type Column = { numbers: number[] } | { texts: string[] };
export type Tables = Record<string, Record<string, Column>>;

export const FINDINGS_GROUPS = ["holes", "cadences", "channel_holes", "account"] as const;

/** The patterns between the first id that was sent in the range and the last. */
export function patternsOf({ account }: Findings): (Cadence & { pattern: Pattern })[] {
  const plain = account.cadences.map(({ first, last, pattern }): Cadence => ({ first, last, pattern, basis: "guess" }));
  const within = cadencesIn(cadencesIn(coalesce(plain), spanOf(account.sent)), rangeOf(account));
  return within.flatMap(({ pattern, ...cadence }) =>
    pattern && cadence.first < cadence.last ? { ...cadence, pattern } : [],
  );
}

const spanColumns = (spans: readonly Omit<Hole, "count">[]): Record<string, Column> => ({
  first_pulse_id: { numbers: spans.map(({ first }) => first) },
  last_pulse_id: { numbers: spans.map(({ last }) => last) },
});

export function tablesOf(findings: readonly Findings[]): Tables {
  const holes = findings.flatMap((each) => each.holes);
  const cadences = findings.flatMap(patternsOf);
  // Channels that drop out together are one group, whose holes are listed once.
  const groups = findings.flatMap(({ channels }) => channels);
  const dropouts = groups.flatMap((each, group) => each.holes.map((hole) => ({ ...hole, group })));
  const members = groups.flatMap(({ names, optional }, group) => names.map((name) => ({ name, group, optional })));
  return {
    holes: {
      ...spanColumns(holes),
      missing_pulses: { numbers: holes.map(({ count }) => count) },
      cause: { texts: holes.map(({ cause }) => cause) },
    },
    cadences: {
      ...spanColumns(cadences),
      period: { numbers: cadences.map(({ pattern }) => pattern.period) },
      offsets: { texts: cadences.map(({ pattern }) => pattern.offsets.join(" ")) },
    },
    channel_holes: {
      ...spanColumns(dropouts),
      missing_values: { numbers: dropouts.map(({ count }) => count) },
      group: { numbers: dropouts.map(({ group }) => group) },
      channel: { texts: members.map(({ name }) => storable(name)) },
      channel_group: { numbers: members.map(({ group }) => group) },
      channel_optional: { numbers: members.map(({ optional }) => Number(optional)) },
    },
  };
}

function writeColumn(file: Hdf5File, group: string, name: string, column: Column): void {
  const [path, format, { length }] = [
    `${group}/${name}`,
    ...("texts" in column ? ([TEXT, column.texts] as const) : ([INT64, column.numbers] as const)),
  ];
  if (file.list(group).includes(name)) file.resize(path, format, length);
  else file.createRows(path, format, Math.max(4, Math.min(4096, length)), length);
  if (length === 0) return;
  if ("texts" in column)
    file.writeStrings(
      path,
      0,
      column.texts.map((text) => Buffer.from(text)),
    );
  else file.writeRows(path, format, 0, length, new Uint8Array(BigInt64Array.from(column.numbers, BigInt).buffer));
}

/** Replaces any that were written before. A file of an older `version` gets only what that version has. */
export function writeFindings(file: Hdf5File, stream: number, findings: readonly Findings[], version: number): void {
  const [group, tables] = [streamGroup(stream), tablesOf(findings)];
  const names = FINDINGS_GROUPS.slice(0, version < 3 ? 2 : undefined);
  const there = file.list(group);
  file.createGroups(names.filter((name) => !there.includes(name)).map((name) => `${group}/${name}`));
  for (const table of names) {
    for (const [name, column] of Object.entries(tables[table] ?? {}))
      writeColumn(file, `${group}/${table}`, name, column);
  }
  if (version < 3) return;
  const accounts = Object.fromEntries(findings.map(({ account }, epoch) => [epoch, storedText(account)]));
  file.setAttributes(`${group}/account`, accounts, file.attributes(`${group}/account`));
}
