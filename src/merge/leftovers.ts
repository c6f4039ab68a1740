// Names what a merge leaves behind. It hears what was carried over, and whatever else an input has is left: any link in a
// group that was carried, and any attribute that we did not write ourselves.
import { rootPathsOf } from "../sf-file/layouts.js";
import { FIELDS_ATTRIBUTE, INPUTS_GROUP, streamGroup } from "../sf-file/names.js";
import { readerOf } from "../sf-file/read/readers.js";
import type { Recorded } from "../sf-file/read/recorded.js";
import type { StoredReport } from "../sf-file/read/structure.js";
import { askedIn, combine } from "../sf-file/report.js";
import { FINDINGS_GROUPS } from "../sf-file/write/findings.js";

interface Use {
  /** `settled` is what needs no word, with all that is in it: it was not asked for, or is made afresh. */
  kind: "group" | "dataset" | "settled";
  /** Those of its attributes that are written afresh. */
  ownAttributes?: readonly string[];
  /** Whether its numbers stand for names, which are not carried over. */
  named?: boolean;
}

const OUTCOME_ATTRIBUTES = Object.keys(combine([]));
const STREAM_ATTRIBUTES = [...OUTCOME_ATTRIBUTES, "address", "transport", "step", "wanted"];
const REPORT_ATTRIBUTES = [
  ...OUTCOME_ATTRIBUTES,
  ...Object.keys(askedIn({ pulse_id_step: 1, layout: "compact" })).filter((name) => name !== "remark"),
  ...["format_version", "software_version", "state", "objections"],
];

export class Leftovers {
  /** By file and path. The root's path is empty. */
  private readonly uses = new Map<string, Map<string, Use>>();
  private readonly remarks = new Map<string, string[]>();

  /** A channel counts as not asked for until it is noted again. */
  constructor(inputs: readonly Recorded[]) {
    for (const { path, report, parameters, scans } of inputs) {
      for (const file of new Set([path, ...scans.map((scanned) => scanned.path)])) {
        if (report) this.noteReport(file, report);
        if (readerOf(file).isGroup("/general")) this.note(file, "/general", { kind: "group" });
        for (const [key, { stored }] of Object.entries(parameters))
          if (readerOf(file).isDataset(`/${key}`))
            this.note(file, `/${key}`, { kind: "dataset", named: stored?.named });
      }
      for (const scanned of scans)
        for (const channel of scanned.channels) this.note(scanned.path, channel.path, { kind: "settled" });
    }
  }

  /** The groups above it count as carried over too. */
  note(file: string, path: string, use: Use): void {
    const uses = this.uses.get(file) ?? new Map<string, Use>();
    this.uses.set(file, uses);
    for (const { index } of path.matchAll(/\//g))
      if (!uses.has(path.slice(0, index))) uses.set(path.slice(0, index), { kind: "group" });
    uses.set(path, use);
  }

  /** For what is left behind, and needs more words than its path. */
  remark(file: string, words: string): void {
    this.remarks.set(file, [...(this.remarks.get(file) ?? []), words]);
  }

  /** One for each file of which anything is left. */
  warnings(): string[] {
    return [...this.uses].flatMap(([file, uses]) => {
      const left = [...(this.remarks.get(file) ?? []), ...leftIn(file, uses)];
      return left.length > 0 ? `Left behind in ${file}: ${left.join(", ")}.` : [];
    });
  }

  private noteReport(file: string, { file: { layout }, streams }: StoredReport): void {
    const groups = {
      "": [FIELDS_ATTRIBUTE],
      ...(readerOf(file).isGroup("/data") && { "/data": [] }),
      "/acquisition": REPORT_ATTRIBUTES,
      "/acquisition/streams": ["acquisition_id"],
      ...Object.fromEntries(streams.map((_, stream) => [streamGroup(stream), STREAM_ATTRIBUTES])),
    };
    for (const [path, ownAttributes] of Object.entries(groups)) this.note(file, path, { kind: "group", ownAttributes });
    for (const path of ["/parts", INPUTS_GROUP]) this.note(file, path, { kind: "settled" });
    for (const path of rootPathsOf(readerOf(file), layout)) this.note(file, path, { kind: "settled" });
    for (const stream of streams.keys())
      for (const name of ["pulse_id", "timestamp", "kept", ...FINDINGS_GROUPS])
        this.note(file, `${streamGroup(stream)}/${name}`, { kind: "settled" });
  }
}

function* leftIn(file: string, uses: ReadonlyMap<string, Use>): Iterable<string> {
  const reader = readerOf(file);
  for (const [path, { kind, named, ownAttributes }] of uses) {
    const absolute = path || "/";
    if (kind === "settled") continue;
    if (named) yield `the names of the numbers in ${path}`;
    const attributes = reader.attributeNames(absolute).filter((name) => !ownAttributes?.includes(name));
    if (attributes.length > 0) yield `the attributes of ${absolute} (${attributes.join(", ")})`;
    if (kind === "group")
      yield* reader
        .list(absolute)
        .map((link) => `${path}/${link}`)
        .filter((inner) => !uses.has(inner));
  }
}
