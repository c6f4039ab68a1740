// The checks of a file's consistency. Each is short, has a name, and yields its problems as data.
import { basename } from "node:path";
import { type Hdf5Reader, NOT_FOUND } from "../../hdf5/reader.js";
import { rowsOf, type ScannedChannel, type ScannedFile } from "./scanned.js";
import { readIds, type StoredReport, seriesNames } from "./structure.js";

export interface Problem {
  check: string;
  where: string;
  message: string;
}

export interface ChannelFacts {
  file: Hdf5Reader;
  channel: ScannedChannel;
  scanned: ScannedFile;
  present: Uint8Array;
  values: number;
  /** In another program's file: its further values for ids that it has already. */
  repeats: number;
}

/** Comparing all pulse ids would read a third of a file of scalars. Rows that slip show at its end. */
const COMPARED_ROWS = 1000;

const CHANNEL_CHECKS: Record<string, (facts: ChannelFacts) => Iterable<string>> = {
  *datasets({ channel, scanned, values }) {
    const flagged = scanned.report !== null || !scanned.compact;
    for (const name of ["pulse_id", ...(flagged ? ["is_data_present"] : []), ...(values > 0 ? ["data"] : [])]) {
      if (!channel.datasets.has(name)) yield `it has no dataset ${name}`;
    }
  },
  *readable({ channel: { unplaced, data, datasets } }) {
    if (unplaced) yield unplaced;
    for (const { opaque, sources } of data.flatMap((name) => datasets.get(name) ?? []))
      if (sources.length > 0 && opaque?.endsWith(NOT_FOUND)) yield opaque;
  },
  *lengths({ channel, values, scanned: { ids, compact, report } }) {
    const series = seriesNames([...channel.datasets.keys()]);
    const listed = series.reduce((sum, { index }) => sum + rowsOf(channel, index[0]), 0);
    if (compact && report && listed !== values) yield `only ${values} of its ${listed} pulse ids are the stream's`;
    for (const { index, data } of series) {
      const expected = compact ? rowsOf(channel, index[0]) : ids[channel.stream].length;
      for (const name of [...data.slice(-1), ...index]) {
        if (channel.datasets.has(name) && rowsOf(channel, name) !== expected)
          yield `${name} has ${rowsOf(channel, name)} rows instead of ${expected}`;
      }
    }
  },
  *changes({ channel }) {
    const sharedRows = seriesNames([...channel.datasets.keys()]).length === 1;
    for (const [index, name] of channel.data.slice(0, -1).entries()) {
      if (name !== `data(${index + 1})`) yield `data(${index + 1}) is missing`;
      else if (sharedRows && rowsOf(channel, name) > rowsOf(channel, channel.data[index + 1]))
        yield `${name} is longer than its successor`;
    }
  },
  *alignment({ file, channel, present, scanned }) {
    const ids = scanned.ids[channel.stream];
    const rows = Math.min(ids.length, rowsOf(channel, "pulse_id"));
    if (scanned.compact || rows === 0) return;
    const first = Math.max(0, rows - COMPARED_ROWS);
    const own = readIds(file, `${channel.path}/pulse_id`, first, rows - first);
    const slip = own.findIndex((id, at) => id !== ids[first + at] && (id !== 0 || present[first + at] !== 0));
    if (slip >= 0) yield `row ${first + slip} has pulse ${own[slip]}, where the stream has ${ids[first + slip]}`;
  },
};

export function checkChannel(facts: ChannelFacts): Problem[] {
  const where = `${basename(facts.scanned.path)}:${facts.channel.path}`;
  return Object.entries(CHANNEL_CHECKS).flatMap(([check, find]) =>
    [...find(facts)].map((message) => ({ check, where, message })),
  );
}

export const checkLinks = ({ path, broken }: ScannedFile): Problem[] =>
  broken.map((link) => ({
    check: "links",
    where: `${basename(path)}:${link}`,
    message: "it is a link that leads nowhere",
  }));

/** `ids` are those that each stream really has. */
export function checkReport(report: StoredReport | null, ids: readonly Float64Array[], where: string): Problem[] {
  if (report?.file.state === "writing") {
    const message = "it is still being written, or its writer died; then run sf_bsread recover on it";
    return [{ check: "closed", where, message }];
  }
  return (report?.streams ?? []).flatMap(({ rows }, stream) => {
    const message = `stream ${stream} has ${ids[stream].length} rows, and the report says ${rows}`;
    return rows === ids[stream].length ? [] : { check: "rows", where, message };
  });
}
