// Why a channel's values cannot be handed on exactly. `merge` refuses such a channel, and `inspect` says that it would.
import { isLayoutName, rowsOf, type ScannedChannel, type ScannedFile } from "./scanned.js";

const isNeeded = (dataset: string): boolean => isLayoutName(dataset) || dataset === "is_good_frame";

/** Null if they can. That the lengths in a file of ours differ is damage, and its sound rows are still taken. */
export function refusalOf({ report }: ScannedFile, channel: ScannedChannel): string | null {
  const { datasets, unplaced } = channel;
  if (unplaced) return unplaced;
  for (const [name, { opaque }] of datasets)
    if (opaque && isNeeded(name)) return `${name} cannot be read, as ${opaque}`;
  const ids = rowsOf(channel, "pulse_id");
  const uneven = ["data", "is_data_present", "timestamp", "is_good_frame"].find(
    (name) => datasets.has(name) && rowsOf(channel, name) !== ids,
  );
  return !report && uneven ? `it has ${ids} pulse ids, and ${rowsOf(channel, uneven)} rows of ${uneven}` : null;
}

/** The channels that cannot be read since their group, or a dataset that they need, is a link that leads nowhere. */
export function unreachableIn({ broken }: ScannedFile): { name: string; refusal: string }[] {
  return broken.flatMap((link) => {
    const [, name, within] = /^\/(?:data\/)?([^/]*)\/?(.*)/s.exec(link) ?? [];
    return !within || isNeeded(within) ? { name, refusal: `${link} is a link that leads nowhere` } : [];
  });
}
