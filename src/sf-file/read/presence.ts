// Where a channel has values, in any layout: in which rows of which of its datasets, and at which of its stream's rows.
import type { DatasetInfo } from "../../hdf5/describe.js";
import type { Hdf5Reader } from "../../hdf5/reader.js";
import type { Rows } from "../rows.js";
import { bytesOf, slotFinder } from "./id-lists.js";
import { readColumn, rowsOf, type ScannedChannel, type ScannedFile } from "./scanned.js";
import { seriesNames } from "./structure.js";
import { eachWindow, hasOneNumber } from "./values.js";

/** The rows of a channel between two changes of its type or shape, with the names of the datasets that have them. */
export interface Segment {
  data: string;
  info: DatasetInfo;
  ids: string;
  /** The channel need not have these two. */
  flags: string;
  times: string;
  /** Those that can be read. */
  companions: string[];
  rows: Rows;
}

/** Oldest first. Where several data datasets share their ids, each begins at the row at which the one before it ends. */
export function segmentsOf(channel: ScannedChannel): Segment[] {
  const { datasets } = channel;
  const readable = channel.companions.filter((name) => !datasets.get(name)?.opaque);
  return seriesNames([...datasets.keys()]).flatMap(({ index: [ids, flags, times], data }) =>
    data.map((name, at): Segment => {
      const end = Math.min(rowsOf(channel, ids), rowsOf(channel, name));
      const rows: Rows = [Math.min(end, at > 0 ? rowsOf(channel, data[at - 1]) : 0), end];
      const companions = ids === "pulse_id" ? readable : [];
      return { data: name, info: datasets.get(name) as DatasetInfo, ids, flags, times, companions, rows };
    }),
  );
}

/**
 * For each of these rows, a byte that is 0 where a dataset of flags, such as `is_data_present`, is. A row that has no
 * flag counts as set.
 */
export function presentRows(file: Hdf5Reader, channel: ScannedChannel, flags: string, [from, to]: Rows): Uint8Array {
  const present = new Uint8Array(to - from).fill(1);
  const [info, path] = [channel.datasets.get(flags), `${channel.path}/${flags}`];
  const count = Math.min(to, rowsOf(channel, flags)) - from;
  const isMain = flags === "is_data_present";
  if (!info || !hasOneNumber(info) || count <= 0 || (isMain && channel.alwaysPresent)) return present;
  if (info.format.type === "uint8") present.set(file.peekRows(path, info.format, from, count));
  else
    eachWindow(file, path, info, from, count, (numbers, done) => {
      for (let row = 0; row < numbers.length; row++) if (numbers[row] === 0) present[done + row] = 0;
    });
  if (isMain && count === info.rows) channel.alwaysPresent = !bytesOf(present).includes(0);
  return present;
}

/** In another program's file: the ids of a channel's rows that have a value, in their order. */
export function valuedIds(file: Hdf5Reader, channel: ScannedChannel): Float64Array {
  const ids = channel.sharedIds ?? readColumn(file, channel, "pulse_id");
  if (!channel.datasets.has("is_data_present")) return ids;
  const present = presentRows(file, channel, "is_data_present", [0, ids.length]);
  return present.includes(0) ? ids.filter((_, row) => present[row]) : ids;
}

/** For each of the stream's rows, whether the channel has a value there, and how many more values it has for those. */
type Presence = { present: Uint8Array; repeats: number };

/** Channels that share their list of ids share this too. */
const presences = new WeakMap<Float64Array, Presence>();

/** For ids in any order, among the stream's rising ones. */
function foreignPresence(own: Float64Array, all: Float64Array): Presence {
  const found = { present: new Uint8Array(all.length), repeats: 0 };
  const slotOf = slotFinder(all);
  if (own === all) found.present.fill(1);
  for (let row = 0; own !== all && row < own.length; row++) {
    const slot = slotOf(own[row]);
    found.repeats += found.present[slot];
    found.present[slot] = 1;
  }
  presences.set(own, found);
  return found;
}

/** In our compact layout a channel's ids are some of the stream's, in the stream's order. */
function compactPresence(file: Hdf5Reader, channel: ScannedChannel, all: Float64Array): Uint8Array {
  const present = new Uint8Array(all.length);
  let row = 0;
  for (const { index } of seriesNames([...channel.datasets.keys()])) {
    const own = readColumn(file, channel, index[0], Math.min(all.length, rowsOf(channel, index[0])), [all]);
    for (let next = 0; row < all.length && next < own.length; row++) {
      if (all[row] === own[next]) present[row] = 1;
      next += present[row];
    }
  }
  return present;
}

export function presence(file: Hdf5Reader, channel: ScannedChannel, { ids, compact, report }: ScannedFile): Presence {
  const all = ids[channel.stream];
  if (channel.unplaced) return { present: new Uint8Array(all.length), repeats: 0 };
  if (!compact) {
    const present = presentRows(file, channel, "is_data_present", [0, all.length]);
    return { present: present.fill(0, rowsOf(channel, "is_data_present")), repeats: 0 };
  }
  if (report) return { present: compactPresence(file, channel, all), repeats: 0 };
  const own = valuedIds(file, channel);
  return presences.get(own) ?? foreignPresence(own, all);
}
