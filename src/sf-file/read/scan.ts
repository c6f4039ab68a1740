// Reads what one file says of its streams and channels, but no values. It is ours, or in one of the dialects.
import { statSync } from "node:fs";
import { causeOf } from "../../hdf5/library.js";
import { Hdf5Reader } from "../../hdf5/reader.js";
import { UserError } from "../../system/errors.js";
import { foreignRows, ownIds } from "./dialects.js";
import { placeFinder } from "./id-lists.js";
import { readColumn, rowsOf, type ScannedChannel, type ScannedFile } from "./scanned.js";
import { channelGroups, dataNames, readFlags, readReport, readStreamIds, seriesNames } from "./structure.js";

/** Groups that are linked into themselves have no end. */
const DEEPEST_NAME = 12;

export function withReader<T>(path: string, use: (file: Hdf5Reader) => T): T {
  try {
    if (statSync(path).isDirectory()) throw new Error("it is a folder");
    const file = Hdf5Reader.read(path);
    try {
      return use(file);
    } finally {
      file.close();
    }
  } catch (error) {
    const cause = causeOf(error).replace("HDF5: file signature not found", "it is no HDF5 file");
    throw new UserError(`cannot read ${path}: ${cause}`);
  }
}

/** The Python writer makes nested groups of a name with slashes. A channel's other groups are no channels. */
function scanGroups(file: Hdf5Reader, parent: string, but = ""): ScannedChannel[] {
  return channelGroups(file, parent).flatMap((group) => {
    if (["/general", but].includes(group.path) || group.path.split("/").length > DEEPEST_NAME) return [];
    const links = file.list(group.path);
    const names = links.filter((link) => file.isDataset(`${group.path}/${link}`));
    const inner = names.length < links.length ? scanGroups(file, group.path) : [];
    const nested = inner.filter(
      ({ datasets }) => datasets.has("pulse_id") && (datasets.has("is_data_present") || datasets.has("data")),
    );
    if (names.length === 0 && nested.length > 0) return nested;
    const datasets = new Map(names.map((name) => [name, file.describe(`${group.path}/${name}`)]));
    const others = links.filter(
      (link) => !datasets.has(link) && !nested.some(({ path }) => `${path}/`.startsWith(`${group.path}/${link}/`)),
    );
    return [{ ...group, datasets, data: dataNames(names), others }, ...nested];
  });
}

/** The paths that neither are channels nor lead to any, and the links among and in the groups that lead nowhere. */
function othersIn(
  file: Hdf5Reader,
  channels: readonly ScannedChannel[],
  groups: readonly ScannedChannel[],
  ours: boolean,
): Pick<ScannedFile, "others" | "broken"> {
  const own = new Set(["/general", ...(ours ? ["/acquisition"] : []), ...channels.map(({ path }) => path)]);
  const above = new Set(["", ...(ours ? ["/data"] : [])]);
  for (const { path } of channels) for (const { index } of path.matchAll(/\//g)) above.add(path.slice(0, index));
  const paths = [...above]
    .filter((group) => !own.has(group))
    .flatMap((group) => file.list(group || "/").map((name) => `${group}/${name}`));
  const others = paths.filter((path) => !own.has(path) && !above.has(path));
  const within = groups.flatMap(({ path, others: links }) => links.map((link) => `${path}/${link}`));
  const broken = [...others, ...within].filter((path) => file.isBroken(path));
  return { others: others.filter((path) => !broken.includes(path)), broken };
}

export function scanFile(path: string): ScannedFile {
  return withReader(path, (file) => {
    const report = readReport(file);
    const underData = file.isGroup("/data") && !file.isDataset("/data/pulse_id");
    // Another program may have channels both under /data and at the root.
    const atRoot = report ? [] : scanGroups(file, "", underData ? "/data" : "");
    const groups = [...(underData ? scanGroups(file, "/data") : []), ...atRoot];
    const rows = report
      ? {
          channels: groups,
          compact: report.file.layout === "compact",
          ids: report.streams.map((_, stream) => readStreamIds(file, stream)),
        }
      : foreignRows(file, groups, underData);
    return { path, report, ...rows, ...othersIn(file, rows.channels, groups, report !== null) };
  });
}

/** For each of the stream's rows, whether the channel has a value there, and how many more values it has for those. */
export type Presence = { present: Uint8Array; repeats: number };

const presences = new WeakMap<Float64Array, Presence>();

function foreignPresence(own: Float64Array, all: Float64Array): Presence {
  const found = { present: new Uint8Array(all.length), repeats: 0 };
  const placeOf = placeFinder(all);
  if (own === all) found.present.fill(1);
  for (let row = 0; own !== all && row < own.length; row++) {
    const place = placeOf(own[row]);
    found.repeats += found.present[place];
    found.present[place] = 1;
  }
  presences.set(own, found);
  return found;
}

export function presence(file: Hdf5Reader, channel: ScannedChannel, { ids, compact, report }: ScannedFile): Presence {
  const all = ids[channel.stream];
  if (compact && !report && !channel.unplaced) {
    const own = ownIds(file, channel, true);
    return presences.get(own) ?? foreignPresence(own, all);
  }
  const present = new Uint8Array(all.length);
  const rowsIn = (dataset: string): number => Math.min(all.length, rowsOf(channel, dataset));
  if (!compact && rowsIn("is_data_present") > 0)
    present.set(readFlags(file, `${channel.path}/is_data_present`, 0, rowsIn("is_data_present")));
  let row = 0;
  for (const { index } of compact && report ? seriesNames([...channel.datasets.keys()]) : []) {
    const own = readColumn(file, channel, index[0], rowsIn(index[0]), [all]);
    for (let next = 0; row < all.length && next < own.length; row++) {
      if (all[row] === own[next]) present[row] = 1;
      next += present[row];
    }
  }
  return { present, repeats: 0 };
}
