// An acquisition's output: one file, or a master with numbered parts.
import { closeSync, openSync, rmSync } from "node:fs";
import { basename, dirname } from "node:path";
import { syncFolder } from "../system/files.js";
import { partName, partPath } from "./names.js";
import type { Closed, FileOptions, Head, Standing } from "./protocol.js";
import { noCounts, provisional, type StreamReport } from "./report.js";
import { SfFile } from "./sf-file.js";
import type { Row, Warn } from "./stream-table.js";

interface StreamState {
  /** The part that its rows go to. It has finished with all earlier ones. */
  part: number;
  /** Its reports for the stretches of parts that it passed without a row, by the part at which each ends. */
  passed: { until: number; report: StreamReport }[];
  /** In the parts it has finished. */
  undecodable: Map<number, number>;
}

export class FileSet {
  rows = 0;
  private readonly main: SfFile;
  /** A part is open only while a stream is writing to it. */
  private readonly parts = new Map<number, SfFile | null>();
  private readonly streams: StreamState[];

  constructor(
    readonly path: string,
    readonly options: FileOptions,
    private head: Head,
    reports: StreamReport[],
    private readonly warn: Warn,
  ) {
    this.main = SfFile.create(path, head, reports.map(provisional), options.rolling);
    if (!options.rolling) this.parts.set(0, this.main);
    this.streams = reports.map(() => ({ part: 0, passed: [], undecodable: new Map() }));
  }

  /** For each stream. */
  get undecodable(): number[] {
    return this.streams.map(({ part, undecodable }, stream) => {
      const current = this.parts.get(part)?.tables.get(stream)?.undecodable ?? 0;
      return [...undecodable.values()].reduce((sum, count) => sum + count, current);
    });
  }

  append(stream: number, part: number, row: Row): void {
    this.open(part).table(stream, this.options, this.warn).append(row);
    this.rows++;
  }

  /** Takes in the parameters, the range and the counts so far, for the next commit. */
  async progress(head: Head, standings: readonly Standing[]): Promise<void> {
    await this.setHead(head);
    for (const [stream, { whole, part, inPart }] of standings.entries()) {
      this.main.streams[stream] = provisional(whole);
      const file = this.parts.get(part);
      if (file) file.streams[stream] = provisional(inPart);
    }
  }

  commit(superseded: () => boolean): void {
    for (const file of this.parts.values()) if (file !== this.main) file?.commit(superseded);
    if (this.options.rolling) this.countUndecodable();
    this.main.commit(superseded);
  }

  /** Moves a stream on to the part `next`. */
  async leave(stream: number, standing: Standing, next: number): Promise<void> {
    const state = this.streams[stream];
    state.part = next;
    if (next > standing.part + 1 || !this.parts.has(standing.part))
      state.passed.push({ until: next, report: standing.beyond });
    for (const part of [...this.parts.keys()].filter((part) => part >= standing.part && part < next)) {
      const file = this.open(part);
      state.undecodable.set(
        part,
        file.finishStream(stream, part === standing.part ? standing.inPart : standing.beyond),
      );
      if (this.streams.every((other) => other.part > part)) file.state = "closed";
      await this.rest(part);
    }
  }

  /** Cuts each stream to where it is said to stand, which a late stop may have moved back by whole parts. */
  async close(head: Head, standings: readonly Standing[]): Promise<Closed> {
    const start = performance.now();
    let syncSeconds = 0;
    await this.setHead(head);
    const lastPart = Math.max(
      this.options.rolling ? -1 : 0,
      ...standings.map(({ part, whole }) => (whole.rows > 0 ? part : -1)),
    );
    const surplus = [...this.parts.keys()].filter((part) => part > lastPart);
    for (const part of surplus) {
      this.parts.get(part)?.file.close();
      this.parts.delete(part);
      for (const { undecodable } of this.streams) undecodable.delete(part);
    }
    for (const part of this.parts.keys()) {
      const ending = [...standings.entries()].filter(([, standing]) => standing.part <= part);
      if (ending.length === 0) continue;
      const file = this.open(part);
      for (const [stream, standing] of ending) {
        const report = part === standing.part ? standing.inPart : standing.beyond;
        const cut = { rows: report.rows, highest: standing.highest };
        this.streams[stream].undecodable.set(part, file.finishStream(stream, report, cut));
      }
      file.state = "closed";
      if (file !== this.main) syncSeconds += await this.rest(part);
    }
    if (surplus.length > 0) {
      this.main.file.replaceGroup("parts", (group) => {
        for (const part of this.parts.keys()) this.link(group, part);
      });
    }
    this.main.streams = standings.map(({ whole }) => whole);
    this.countUndecodable();
    this.main.state = "closed";
    syncSeconds += await this.main.close();
    for (const part of surplus) rmSync(partPath(this.path, part));
    syncFolder(dirname(this.path));
    const seconds = (performance.now() - start) / 1000;
    return { report: this.main.report, undecodable: this.undecodable, seconds, syncSeconds };
  }

  private countUndecodable(): void {
    const counts = this.undecodable;
    this.main.streams = this.main.streams.map((report, stream) => ({ ...report, undecodable_values: counts[stream] }));
  }

  private async setHead(head: Head): Promise<void> {
    const newParameters = JSON.stringify(head.parameters) !== JSON.stringify(this.head.parameters);
    this.head = head;
    this.main.setHead(head);
    for (const [part, file] of this.parts) {
      file?.setHead(head);
      if (file || !newParameters) continue;
      this.open(part);
      await this.rest(part);
    }
  }

  private open(part: number): SfFile {
    const known = this.parts.get(part);
    if (known) return known;
    const path = partPath(this.path, part);
    const file = known === null ? SfFile.open(path) : this.create(path, part);
    file.setHead(this.head);
    this.parts.set(part, file);
    return file;
  }

  private create(path: string, part: number): SfFile {
    const reports = this.streams.map(
      ({ passed }, stream) =>
        passed.find(({ until }) => part < until)?.report ?? { ...this.main.streams[stream], ...noCounts() },
    );
    closeSync(openSync(path, "wx"));
    const file = SfFile.create(path, this.head, reports, false);
    this.link("/parts", part);
    this.main.commit();
    return file;
  }

  private link(group: string, part: number): void {
    this.main.file.linkToFile(`${group}/${partName(part)}`, basename(partPath(this.path, part)));
  }

  /** Closes a part, unless a stream is still writing to it. Resolves to the seconds that the disk took. */
  private async rest(part: number): Promise<number> {
    const file = this.parts.get(part);
    if (!file || file.tables.size > 0) return 0;
    this.parts.set(part, null);
    return file.close();
  }
}
