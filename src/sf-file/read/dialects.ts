// The files of other programs: which of their groups are channels, and which pulses they have.
//
//   The Python writer       /data/<channel>, all of one length, with `is_data_present` as uint8, and /general
//   The earlier DAQ         the same, but each channel has only its own pulses, and its flags are booleans
//   Today's DAQ, data API   /<channel> or /data/<channel>, each with only its own pulses, and no flags
import type { Hdf5Reader } from "../../hdf5/reader.js";
import { distinctIds, joined, sameBytes } from "./id-lists.js";
import { presentRows, valuedIds } from "./presence.js";
import { readColumn, rowsOf, type ScannedChannel, type ScannedFile } from "./scanned.js";
import { hasOneNumber } from "./values.js";

/** So many different lists of ids are kept, as most channels share theirs with others. */
const KEPT_LISTS = 4;

type ForeignRows = Pick<ScannedFile, "channels" | "compact" | "ids" | "usedIds">;

const isNoPulseId = (id: number): boolean => id < 0 || !Number.isSafeInteger(id);

/**
 * The Python writer keeps no list of its pulses, so the channels' own are laid over each other. Null if they disagree
 * about a row, as then the file only looks like one of its.
 */
function overlaid(file: Hdf5Reader, channels: ScannedChannel[]): ForeignRows | null {
  const ids = new Float64Array(rowsOf(channels[0], "pulse_id"));
  const used = new Uint8Array(ids.length);
  for (const channel of channels) {
    const own = readColumn(file, channel, "pulse_id");
    const present = presentRows(file, channel, "is_data_present", [0, ids.length]);
    for (let row = 0; row < ids.length; row++) {
      if (own[row] === 0 && !present[row]) continue;
      if (used[row] ? own[row] !== ids[row] : isNoPulseId(own[row])) return null;
      ids[row] = own[row];
      used[row] = 1;
    }
  }
  return { channels, compact: false, ids: [ids], usedIds: ids.filter((_, row) => used[row]) };
}

function united(file: Hdf5Reader, channels: ScannedChannel[]): ForeignRows {
  const kept: Float64Array[] = [];
  let all: Float64Array = new Float64Array(0);
  for (const channel of channels.filter(({ unplaced }) => !unplaced)) {
    const ids = readColumn(file, channel, "pulse_id", undefined, kept);
    const known = kept.includes(ids);
    const bad = known ? -1 : ids.findIndex(isNoPulseId);
    if (bad >= 0) {
      channel.unplaced = `row ${bad} has ${ids[bad]} for a pulse id`;
      continue;
    }
    if (!known && kept.length < KEPT_LISTS) kept.push(ids);
    if (kept.includes(ids)) channel.sharedIds = ids;
    // A row without a value is still a pulse of the stream, unless its id is 0.
    const own = ids.includes(0) ? joined([ids.filter(Boolean), valuedIds(file, channel)]) : ids;
    if (!sameBytes(own, all)) all = distinctIds([all, own]);
  }
  return { channels, compact: true, ids: [all], usedIds: all };
}

/** Why a channel's values cannot be given their pulses, if they cannot. */
function whyUnplaced({ datasets }: ScannedChannel): string | undefined {
  for (const name of ["pulse_id", "is_data_present"]) {
    const info = datasets.get(name);
    if (info?.opaque) return `${name} cannot be read, as ${info.opaque}`;
    if (info && !hasOneNumber(info)) return `${name} has not one number in each row`;
  }
  return undefined;
}

export function foreignRows(file: Hdf5Reader, groups: ScannedChannel[], underData: boolean): ForeignRows {
  for (const group of groups) group.unplaced = whyUnplaced(group);
  const looksAligned = (group: ScannedChannel): boolean =>
    !group.unplaced &&
    group.datasets.get("is_data_present")?.typeName === "uint8" &&
    rowsOf(group, "pulse_id") === rowsOf(groups[0], "pulse_id");
  const likePythonWriters = underData && groups.length > 0 && groups.every(looksAligned) && file.isGroup("/general");
  const aligned = likePythonWriters ? overlaid(file, groups) : null;
  if (aligned) return aligned;
  const channels = groups.filter(({ datasets }) => datasets.has("data") && datasets.has("pulse_id"));
  if (channels.length === 0) throw new Error("it has no channel, which is a group with the datasets data and pulse_id");
  return united(file, channels);
}
