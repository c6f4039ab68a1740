// Reads what one file says of its streams and channels, but no values. It is ours, or in one of the dialects.
import type { Hdf5Reader } from "../../hdf5/reader.js";
import { isCompact } from "../layouts.js";
import { WHOLE_ATTRIBUTE } from "../names.js";
import { foreignRows } from "./dialects.js";
import { withReader } from "./readers.js";
import { isLayoutName, type ScannedChannel, type ScannedFile } from "./scanned.js";
import {
  type ChannelGroup,
  channelGroups,
  dataNames,
  groupsIn,
  plainGroup,
  readReport,
  readStreamIds,
  type StoredReport,
} from "./structure.js";

/** Groups that are linked into themselves have no end. */
const DEEPEST_NAME = 12;

export function scanChannel(file: Hdf5Reader, group: ChannelGroup): ScannedChannel {
  const links = file.list(group.path);
  const names = links.filter((link) => file.isDataset(`${group.path}/${link}`));
  const datasets = new Map(names.map((name) => [name, file.describe(`${group.path}/${name}`)]));
  const companions = names.filter(
    (name) =>
      !isLayoutName(name) &&
      datasets.get(name)?.rows === datasets.get("pulse_id")?.rows &&
      !file.attributeNames(`${group.path}/${name}`).includes(WHOLE_ATTRIBUTE),
  );
  const others = links.filter((link) => !datasets.has(link));
  return { ...group, copy: 0, datasets, data: dataNames(names), companions, others };
}

/** The Python writer makes nested groups of a name with slashes. A channel's other groups are no channels. */
function withNested(file: Hdf5Reader, path: string): ScannedChannel[] {
  if (path.split("/").length > DEEPEST_NAME) return [];
  const channel = scanChannel(file, plainGroup(path));
  const nested = (channel.others.length > 0 ? groupsIn(file, path) : [])
    .flatMap((inner) => withNested(file, inner))
    .filter(({ datasets }) => datasets.has("pulse_id") && (datasets.has("is_data_present") || datasets.has("data")));
  if (channel.datasets.size === 0 && nested.length > 0) return nested;
  const others = channel.others.filter(
    (link) => !nested.some((inner) => `${inner.path}/`.startsWith(`${path}/${link}/`)),
  );
  return [{ ...channel, others }, ...nested];
}

/** The links above and in these groups that lead nowhere. */
function brokenLinks(file: Hdf5Reader, groups: readonly ScannedChannel[]): string[] {
  const scanned = new Set(groups.map(({ path }) => path));
  const above = new Set(["", ...(file.isGroup("/data") ? ["/data"] : [])]);
  for (const path of scanned) for (const { index } of path.matchAll(/\//g)) above.add(path.slice(0, index));
  const links = [
    ...[...above]
      .filter((path) => !scanned.has(path))
      .flatMap((path) => file.list(path || "/").map((link) => `${path}/${link}`)),
    ...groups.flatMap(({ path, others }) => others.map((link) => `${path}/${link}`)),
  ];
  return links.filter((path) => !scanned.has(path) && file.isBroken(path));
}

function scanOurs(file: Hdf5Reader, path: string, report: StoredReport): ScannedFile {
  const channels = (file.isGroup("/data") ? channelGroups(file) : []).map((group) =>
    scanChannel(file, report.streams.length > 1 ? group : { ...group, stream: 0 }),
  );
  const ids = report.streams.map((_, stream) => readStreamIds(file, stream));
  return {
    path,
    report,
    channels,
    compact: isCompact(report.file.layout),
    ids,
    broken: brokenLinks(file, channels),
  };
}

/** Another program may have channels both under /data and at the root. */
function scanForeign(file: Hdf5Reader, path: string): ScannedFile {
  const underData = file.isGroup("/data") && !file.isDataset("/data/pulse_id");
  const atRoot = groupsIn(file, "").filter((group) => group !== "/general" && !(underData && group === "/data"));
  const groups = [...(underData ? groupsIn(file, "/data") : []), ...atRoot].flatMap((group) => withNested(file, group));
  return { path, report: null, ...foreignRows(file, groups, underData), broken: brokenLinks(file, groups) };
}

export function scanFile(path: string): ScannedFile {
  return withReader(path, (file) => {
    const report = readReport(file);
    const scanned = report ? scanOurs(file, path, report) : scanForeign(file, path);
    const copies = new Map<string, number>();
    for (const channel of scanned.channels) {
      const key = `${channel.stream} ${channel.name}`;
      channel.copy = copies.get(key) ?? 0;
      copies.set(key, channel.copy + 1);
    }
    return scanned;
  });
}
