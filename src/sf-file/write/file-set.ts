// An acquisition's output: one file, or a master with numbered parts.
import { existsSync, rmSync } from "node:fs";
import { basename } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { identityOf, leadsTo } from "../../system/files.js";
import { partName, partPath } from "../names.js";
import type { Nexus } from "../nexus/template.js";
import { noCounts, provisional, type StreamReport, sieveOf } from "../report.js";
import type { Aside, Closed, FileOptions, Head, Progress, StreamEnd } from "../thread/protocol.js";
import { judgeStream } from "../verdict.js";
import { tablesOf } from "./findings.js";
import { SfFile } from "./sf-file.js";
import type { TableRow, Warn } from "./stream-table.js";

/** What is remembered of a stream that has ended in a part, for the case that a late stop comes back to it. */
interface Ended {
  /** What the part says of it. It is opened again only if that has changed. */
  said: string;
  undecodable: number;
  /** The channels that were not listed from its first row on. */
  joinedAt: Map<string, number>;
}

interface Part {
  /** A part is open only while a stream is writing to it. */
  file: SfFile | null;
  /** Which file it was, and the objections that it had, when it was last closed. */
  closedAs: { identity: string; objections: string } | null;
  ended: Map<number, Ended>;
}

export class FileSet {
  rows = 0;
  private readonly main: SfFile;
  private readonly parts = new Map<number, Part>();
  /** The parts that others have taken away or changed, with what is known of it. */
  private readonly troubles = new Map<number, string>();

  constructor(
    readonly path: string,
    readonly options: FileOptions,
    private head: Head,
    reports: StreamReport[],
    private readonly warn: Warn,
  ) {
    this.main = SfFile.create(path, head, reports.map(provisional), this.rolling, warn);
  }

  /** For each stream. */
  get undecodable(): number[] {
    return this.main.streams.map((report, stream) => {
      if (!this.rolling) return this.main.tables.get(stream)?.undecodable ?? report.undecodable_values;
      const inPart = ({ file, ended }: Part): number =>
        (ended.get(stream) ?? file?.tables.get(stream))?.undecodable ?? 0;
      return [...this.parts.values()].reduce((sum, part) => sum + inPart(part), 0);
    });
  }

  /** The rows have the same channels. */
  append(stream: number, part: number, rows: readonly TableRow[], aside: Aside | null): void {
    const table = (this.rolling ? this.open(part) : this.main).table(stream, () => ({
      ...this.options,
      expectedRows: this.expectedRows,
    }));
    if (aside) for (const row of rows) table.keepAside(row, aside);
    else table.append(rows);
    if (!aside) this.rows += rows.length;
  }

  /** Takes in the parameters, the range and the counts so far, for the next commit. */
  async progress({ head, streams }: Progress): Promise<void> {
    await this.setHead(head);
    this.main.streams = streams;
  }

  commit(superseded: () => boolean): void {
    for (const { file } of this.parts.values()) file?.commit(superseded);
    if (this.rolling) this.countUndecodable();
    this.main.commit(superseded);
  }

  /** Ends a stream in a part that it has moved on from. */
  async finish(head: Head, part: number, stream: number, end: StreamEnd): Promise<void> {
    await this.setHead(head);
    if (this.isGone(part)) return;
    this.endIn(part, stream, end);
    await this.rest(part);
  }

  /** Gives each file its final accounts. A late stop may have moved the end back by whole parts. */
  async close(head: Head, whole: readonly StreamEnd[], parts: ReadonlyMap<number, StreamEnd[]>): Promise<Closed> {
    const start = performance.now();
    const { nexus } = this.options;
    let syncSeconds = 0;
    await this.setHead(head);
    const surplus = [...parts].filter(
      ([, ends]) => ends.every(({ counts }) => counts.rows === 0) && ends.some(({ takenBack }) => takenBack.length > 0),
    );
    for (const [part] of surplus) {
      this.parts.get(part)?.file?.file.close();
      this.parts.delete(part);
      this.troubles.delete(part);
    }
    for (const [part, { ended, closedAs }] of this.parts) {
      if (this.isGone(part)) continue;
      for (const [stream, end] of (parts.get(part) ?? []).entries()) {
        if (!ended.has(stream) || ended.get(stream)?.said !== this.saidOf(end)) this.endIn(part, stream, end);
      }
      if (nexus || (closedAs && closedAs.objections !== JSON.stringify(head.objections))) this.open(part);
      syncSeconds += await this.rest(part, nexus);
    }
    if (surplus.length > 0) {
      this.main.file.replaceGroup("parts", (group) => {
        for (const part of this.parts.keys()) this.link(group, part);
      });
    }
    const troubles = [...this.troubles.values()];
    const lost = troubles.map((trouble) => ({ kind: "lost_part" as const, names: [trouble] }));
    this.main.setHead({ ...head, objections: [...head.objections, ...lost] });
    this.countUndecodable();
    for (const [stream, end] of whole.entries())
      this.main.finishStream(stream, this.rolling ? { ...end, takenBack: [] } : end);
    this.main.state = "closed";
    syncSeconds += await this.main.close(this.rolling ? null : nexus);
    for (const [part] of surplus) rmSync(partPath(this.path, part), { force: true });
    const trouble = [this.main.trouble ?? [], troubles].flat().join("; ") || null;
    const seconds = { close: (performance.now() - start) / 1000, sync: syncSeconds };
    const { report, streams } = this.main;
    return { outcome: report, streams, undecodable: this.undecodable, trouble, seconds };
  }

  private get rolling(): boolean {
    return this.options.rowsPerPart !== null;
  }

  private get expectedRows(): number {
    const { start_pulse_id = 0, stop_pulse_id = Number.POSITIVE_INFINITY } = this.head.asked;
    const inRange = Math.floor((stop_pulse_id - start_pulse_id) / sieveOf(this.head.asked, 0).step) + 1;
    return Math.min(inRange, this.options.rowsPerPart ?? inRange);
  }

  private countUndecodable(): void {
    const counts = this.undecodable;
    this.main.streams = this.main.streams.map((report, stream) => ({ ...report, undecodable_values: counts[stream] }));
  }

  private async setHead(head: Head): Promise<void> {
    const newParameters = !isDeepStrictEqual(head.parameters, this.head.parameters);
    this.head = head;
    this.main.setHead(head);
    for (const [part, { file }] of this.parts) {
      file?.setHead(head);
      if (file || !newParameters || this.isGone(part)) continue;
      this.open(part);
      await this.rest(part);
    }
  }

  private saidOf(end: StreamEnd): string {
    const { report, findings } = judgeStream(end, this.head.asked, 0);
    return JSON.stringify([report, tablesOf(findings), end.takenBack]);
  }

  private endIn(part: number, stream: number, end: StreamEnd): void {
    const file = this.open(part);
    const { ended } = this.parts.get(part) as Part;
    const writers = [...(file.tables.get(stream)?.writers ?? [])].filter(([, { joinedAt }]) => joinedAt > 0);
    const joinedAt = ended.get(stream)?.joinedAt ?? new Map(writers.map(([key, writer]) => [key, writer.joinedAt]));
    file.finishStream(stream, end, (name) => joinedAt.get(`0 ${name}`) ?? 0);
    ended.set(stream, { said: this.saidOf(end), joinedAt, undecodable: file.streams[stream].undecodable_values });
    if (ended.size === file.streams.length) file.state = "closed";
  }

  /** Whether a closed part is no longer where it was left. */
  private isGone(part: number): boolean {
    const { file, closedAs } = this.parts.get(part) ?? {};
    const path = partPath(this.path, part);
    if (file !== null || (closedAs && leadsTo(path, closedAs.identity))) return false;
    if (!this.troubles.has(part)) this.troubles.set(part, `the part ${path} was deleted, moved or replaced`);
    return true;
  }

  private open(part: number): SfFile {
    const known = this.parts.get(part);
    if (known?.file) return known.file;
    const path = partPath(this.path, part);
    // A stream may come to a part only after others have left it, and it has been taken away meanwhile.
    if (known && !this.isGone(part)) {
      known.file = SfFile.open(path, this.warn);
      known.file.setHead(this.head);
      return known.file;
    }
    const reports = this.main.streams.map((report) => ({ ...report, ...noCounts() }));
    const file = SfFile.create(path, this.head, reports, false, this.warn);
    this.parts.set(part, { file, closedAs: null, ended: known?.ended ?? new Map() });
    if (!known) this.link("/parts", part);
    this.main.commit();
    return file;
  }

  private link(group: string, part: number): void {
    this.main.file.linkToFile(`${group}/${partName(part)}`, basename(partPath(this.path, part)));
  }

  /** Closes a part, unless a stream is still writing to it. Resolves to the seconds that the disk took. */
  private async rest(part: number, nexus: Nexus | null = null): Promise<number> {
    const known = this.parts.get(part) as Part;
    const { file } = known;
    if (!file || file.tables.size > 0) return 0;
    const seconds = await file.close(nexus);
    if (file.trouble) this.troubles.set(part, file.trouble);
    const identity = existsSync(file.path) && identityOf(file.path);
    known.file = null;
    known.closedAs = identity ? { identity, objections: JSON.stringify(this.head.objections) } : null;
    return seconds;
  }
}
