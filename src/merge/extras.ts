// Carries over what a channel has that does not go row by row, such as its group `meta`.
import { createHash } from "node:crypto";
import type { Hdf5File } from "../hdf5/file.js";
import type { Whole } from "../hdf5/types.js";
import { freeName, WHOLE_ATTRIBUTE } from "../sf-file/names.js";
import { segmentsOf } from "../sf-file/read/presence.js";
import { readerOf } from "../sf-file/read/readers.js";
import { isLayoutName } from "../sf-file/read/scanned.js";
import { readWhole } from "../sf-file/read/values.js";
import type { Place } from "../sf-file/write/channel/dataset.js";
import type { Batch } from "./batches.js";
import type { Source } from "./inputs.js";
import type { Leftovers } from "./leftovers.js";

const MOST = { bytes: 256 * 2 ** 20, depth: 8 };

function digestOf(name: string, { rows, format, values }: Whole): string {
  const hash = createHash("sha256").update(JSON.stringify([name, rows, format]));
  for (const bytes of Array.isArray(values) ? values : [values]) hash.update(bytes).update("\0");
  return hash.digest("hex");
}

/** Copies datasets and groups whole. A dataset that an earlier input has with other values gets a name such as `gain.2`. */
class WholeCopy {
  /** What the output has, by its path. */
  private readonly written = new Map<string, "group" | "dataset">();
  /** By a dataset's digest, the file from which it was first copied. */
  private readonly origins = new Map<string, string>();

  constructor(
    private readonly output: Hdf5File,
    private readonly leftovers: Leftovers,
  ) {}

  copy(file: string, from: string, to: string, depth = 0): void {
    const reader = readerOf(file);
    if (!reader.isGroup(from)) {
      this.copyDataset(file, from, to, depth === 0);
    } else if (depth < MOST.depth && this.written.get(to) !== "dataset") {
      if (!this.written.has(to)) this.output.createGroups([to], false);
      this.written.set(to, "group");
      this.leftovers.note(file, from, { kind: "group" });
      for (const name of reader.list(from)) this.copy(file, `${from}/${name}`, `${to}/${name}`, depth + 1);
    }
  }

  /** One that lies `besideRows` is marked, since a later merge may find it as long as the rows by chance. */
  private copyDataset(file: string, from: string, to: string, besideRows: boolean): void {
    const whole = readWhole(readerOf(file), from, MOST.bytes);
    if (!whole) return;
    this.leftovers.note(file, from, { kind: "dataset", named: whole.named, ownAttributes: [WHOLE_ATTRIBUTE] });
    // A `gain.2` beside a `gain` is another input's `gain`, from an earlier merge.
    const unnumbered = (path: string): string => path.replace(/(?<=[^/])\.\d+$/, "");
    const name = readerOf(file).isDataset(unnumbered(from)) ? unnumbered(to) : to;
    const digest = digestOf(name, whole);
    if ((this.origins.get(digest) ?? file) !== file) return;
    const path = this.written.has(to) ? freeName(name, this.written) : to;
    this.origins.set(digest, file);
    this.written.set(path, "dataset");
    this.output.createWhole(path, whole);
    if (besideRows) this.output.setAttribute(path, WHOLE_ATTRIBUTE, 1n);
  }
}

/** Tells which of a source's datasets have gone into the output row by row. */
function noteRows({ scanned, channel }: Source, batches: readonly Batch[], leftovers: Leftovers): void {
  const { path, report } = scanned;
  const renamed = channel.path === `/data/${channel.name}` ? [] : ["name", "name_json"];
  const ownAttributes = report ? ["split_from", ...renamed, ...(report.streams.length > 1 ? ["stream"] : [])] : [];
  leftovers.note(path, channel.path, { kind: "group", ownAttributes });
  // A segment with no row in the range was not asked for.
  for (const { data, ids, flags, times } of segmentsOf(channel))
    for (const name of [data, ids, flags, times]) leftovers.note(path, `${channel.path}/${name}`, { kind: "settled" });
  for (const name of batches.flatMap(({ datasets }) => datasets)) {
    const info = channel.datasets.get(name);
    if (info) leftovers.note(path, `${channel.path}/${name}`, { kind: "dataset", named: info.named });
  }
}

/** `sources` are those that have rows in the range, and `companions` the names that the output's group has given away. */
export function copyExtras(
  { file, path }: Place,
  sources: readonly (Source & { batches: Batch[] })[],
  companions: readonly string[],
  leftovers: Leftovers,
): void {
  const whole = new WholeCopy(file, leftovers);
  for (const source of sources) {
    const { scanned, channel } = source;
    noteRows(source, source.batches, leftovers);
    for (const name of [...channel.datasets.keys(), ...channel.others]) {
      if (!isLayoutName(name) && !channel.companions.includes(name) && !companions.includes(name))
        whole.copy(scanned.path, `${channel.path}/${name}`, `${path}/${name}`);
    }
  }
}
