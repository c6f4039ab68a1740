// The files of other programs: which of their groups are channels, and which pulses they have.
//
//   The Python writer       /data/<channel>, all of one length, with `is_data_present` as uint8, and /general
//   The earlier DAQ         the same, but each channel has only its own pulses, and its flags are booleans
//   Today's DAQ, data API   /<channel> or /data/<channel>, each with only its own pulses, and no flags
import type { Hdf5Reader } from "../../hdf5/reader.js";
import { sameBytes, union } from "./id-lists.js";
import { readColumn, rowsOf, type ScannedChannel, type ScannedFile } from "./scanned.js";

/** So many different lists of ids are kept, as most channels share theirs with others. */
const KEPT_LISTS = 4;

type Rows = Pick<ScannedFile, "channels" | "compact" | "ids" | "usedIds">;

/** The Python writer keeps no list of its pulses, so the channels' own are laid over each other. */
function overlaid(file: Hdf5Reader, channels: ScannedChannel[]): Rows {
  const ids = new Float64Array(rowsOf(channels[0], "pulse_id"));
  const used = new Uint8Array(ids.length);
  for (const channel of channels) {
    if (!used.includes(0)) break;
    const [own, flags] = ["pulse_id", "is_data_present"].map((name) => readColumn(file, channel, name));
    for (let row = 0; row < ids.length; row++) {
      ids[row] ||= own[row];
      if (own[row] || flags[row]) used[row] = 1;
    }
  }
  return { channels, compact: false, ids: [ids], usedIds: ids.filter((_, row) => used[row]) };
}

/** The ids of a channel's rows, in their order. A row without a value has none if that is 0. */
export function ownIds(file: Hdf5Reader, channel: ScannedChannel, valuedOnly: boolean): Float64Array {
  const ids = channel.sharedIds ?? readColumn(file, channel, "pulse_id");
  if (!channel.datasets.has("is_data_present")) return ids;
  const flags = readColumn(file, channel, "is_data_present");
  return ids.filter((id, row) => flags[row] !== 0 || (!valuedOnly && id !== 0));
}

function united(file: Hdf5Reader, channels: ScannedChannel[]): Rows {
  const kept: Float64Array[] = [];
  let all: Float64Array = new Float64Array(0);
  for (const channel of channels.filter(({ unplaced }) => !unplaced)) {
    const ids = readColumn(file, channel, "pulse_id", undefined, kept);
    const known = kept.includes(ids);
    const bad = known ? -1 : ids.findIndex((id) => id < 0 || !Number.isSafeInteger(id));
    if (bad >= 0) {
      channel.unplaced = `row ${bad} has ${ids[bad]} for a pulse id`;
      continue;
    }
    if (!known && kept.length < KEPT_LISTS) kept.push(ids);
    if (kept.includes(ids)) channel.sharedIds = ids;
    const own = ownIds(file, channel, false);
    if (!sameBytes(own, all)) all = union([all, own]);
  }
  return { channels, compact: true, ids: [all], usedIds: all };
}

/** Why a channel's values cannot be given their pulses, if they cannot. */
function whyUnplaced({ datasets }: ScannedChannel): string | undefined {
  for (const name of ["pulse_id", "is_data_present"]) {
    const info = datasets.get(name);
    if (info?.opaque) return `${name} cannot be read, as ${info.opaque}`;
    if (info && (info.rows === null || info.format.type === "string" || info.format.shape.some((length) => length > 1)))
      return `${name} has not one number in each row`;
  }
  return undefined;
}

export function foreignRows(file: Hdf5Reader, groups: ScannedChannel[], underData: boolean): Rows {
  for (const group of groups) group.unplaced = whyUnplaced(group);
  const isPythonWriters = (group: ScannedChannel): boolean =>
    !group.unplaced &&
    group.datasets.get("is_data_present")?.typeName === "uint8" &&
    rowsOf(group, "pulse_id") === rowsOf(groups[0], "pulse_id");
  if (underData && groups.length > 0 && groups.every(isPythonWriters) && file.isGroup("/general"))
    return overlaid(file, groups);
  const channels = groups.filter(({ datasets }) => datasets.has("data") && datasets.has("pulse_id"));
  if (channels.length === 0) throw new Error("it has no channel, which is a group with the datasets data and pulse_id");
  return united(file, channels);
}
