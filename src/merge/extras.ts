// What the inputs have beside their channels' rows: it is carried over where that can be done, and else named.
import { createHash } from "node:crypto";
import type { Hdf5File } from "../hdf5/file.js";
import { rowBytes } from "../hdf5/types.js";
import { freeName, streamGroup } from "../sf-file/names.js";
import { rowsOf, type ScannedChannel, type ScannedFile } from "../sf-file/read/scanned.js";
import { readValues } from "../sf-file/read/values.js";
import type { Place } from "../sf-file/write/channel/dataset.js";
import { companionNames, isOwnName } from "./batches.js";
import { type MergedChannel, readerOf } from "./inputs.js";

/** Hears of each thing that is left behind, with its file. */
export type Leave = (file: string, what: string) => void;

const MOST = { bytes: 256 * 2 ** 20, depth: 8 };
/** These attributes of a channel's group are written afresh. */
const OWN_ATTRIBUTES = ["name", "name_json", "stream", "split_from"];

function leaveAttributes(file: string, path: string, leave: Leave): void {
  const names = readerOf(file)
    .attributeNames(path)
    .filter((name) => !OWN_ATTRIBUTES.includes(name));
  if (names.length > 0) leave(file, `the attributes of ${path} (${names.join(", ")})`);
}

/** What a file has outside its channels. */
export function leaveOthers({ path, report, others }: ScannedFile, leave: Leave): void {
  const file = readerOf(path);
  for (const other of others) leave(path, other);
  leaveAttributes(path, "/", leave);
  const parameters = file.isGroup("/general") ? file.list("/general").map((name) => `/general/${name}`) : [];
  for (const each of parameters) if (!file.isDataset(each) || file.readText(each) === null) leave(path, each);
  for (const stream of report?.streams.keys() ?? [])
    if (file.isGroup(`${streamGroup(stream)}/strays`)) leave(path, `${streamGroup(stream)}/strays`);
}

/** Copies datasets and groups whole. A dataset that an earlier input has with other values gets a name such as `gain.2`. */
class WholeCopy {
  /** By their paths in the output. A group has the empty digest. */
  private readonly digests = new Map<string, string>();
  private readonly copied = new Set<string>();

  constructor(
    private readonly output: Hdf5File,
    private readonly leave: Leave,
  ) {}

  copy(file: string, from: string, to: string, depth = 0): void {
    const reader = readerOf(file);
    if (reader.isGroup(from) && depth < MOST.depth && !this.digests.get(to)) {
      if (!this.digests.has(to)) this.output.createGroups([to]);
      this.digests.set(to, "");
      for (const name of reader.list(from)) this.copy(file, `${from}/${name}`, `${to}/${name}`, depth + 1);
    } else if (!reader.isDataset(from) || !this.copyDataset(file, from, to)) {
      this.leave(file, from);
      return;
    }
    leaveAttributes(file, from, this.leave);
  }

  private copyDataset(file: string, from: string, to: string): boolean {
    const info = readerOf(file).describe(from);
    const { rows, format, opaque, named } = info;
    if (opaque || (rows ?? 1) * rowBytes(format) > MOST.bytes) return false;
    if (named) this.leave(file, `the names of the numbers in ${from}`);
    const values = readValues(readerOf(file), from, info, 0, rows);
    const hash = createHash("sha256").update(JSON.stringify([to, rows, format]));
    for (const bytes of Array.isArray(values) ? values : [values]) hash.update(bytes).update("\0");
    const digest = hash.digest("hex");
    if (this.copied.has(digest)) return true;
    const path = freeName(to, this.digests);
    this.copied.add(digest);
    this.digests.set(path, digest);
    this.output.createWhole(path, format, rows, values);
    return true;
  }
}

function leaveOfChannel(file: string, channel: ScannedChannel, leave: Leave): void {
  leaveAttributes(file, channel.path, leave);
  for (const [name, { named, opaque, rows }] of channel.datasets) {
    const path = `${channel.path}/${name}`;
    if (!isOwnName(name) && rows !== rowsOf(channel, "pulse_id")) continue;
    if (opaque) leave(file, path);
    else if (named) leave(file, `the names of the numbers in ${path}`);
    leaveAttributes(file, path, leave);
  }
}

/** Carries over what a channel has that does not go row by row, such as its group `meta`. */
export function copyExtras({ file, path }: Place, { sources }: MergedChannel, leave: Leave): void {
  const whole = new WholeCopy(file, leave);
  const taken = new Set(sources.flatMap(({ channel }) => companionNames(channel)));
  for (const { scanned, channel } of sources) {
    if (!scanned.report) leaveOfChannel(scanned.path, channel, leave);
    const byRow = companionNames(channel);
    const datasets = [...channel.datasets.keys()].filter((name) => !isOwnName(name) && !byRow.includes(name));
    for (const name of [...datasets, ...channel.others]) {
      const clashes = taken.has(name) || isOwnName(name) || name === "shape";
      if (clashes) leave(scanned.path, `${channel.path}/${name}`);
      else whole.copy(scanned.path, `${channel.path}/${name}`, `${path}/${name}`);
    }
  }
}
