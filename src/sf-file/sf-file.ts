// One SwissFEL file, or the master of several: its parameters, its report and its streams' tables.
import { Hdf5File } from "../hdf5/file.js";
import type { Attributes } from "../hdf5/reader.js";
import { VERSION } from "../system/version.js";
import { INT64 } from "./dataset.js";
import { ChannelGroups } from "./groups.js";
import { freeName, linkName, MANDATORY_PARAMETERS, storable, streamGroup } from "./names.js";
import type { FileOptions, Head } from "./protocol.js";
import { readReport, type StoredReport } from "./read.js";
import { type Asked, combine, type FileReport, type FileState, FORMAT_VERSION, type StreamReport } from "./report.js";
import { StreamTable, type Warn } from "./stream-table.js";
import { type Cut, trimStored } from "./trim.js";

const FLOAT_ATTRIBUTES = ["start_timestamp", "stop_timestamp"];

export class SfFile {
  /** What the next commit will store. */
  streams: StreamReport[];
  state: FileState;
  readonly tables = new Map<number, StreamTable>();
  private asked: Asked;
  private groups: ChannelGroups | null = null;
  private parameters = "";

  private constructor(
    readonly file: Hdf5File,
    private stored: StoredReport | null,
    asked: Asked,
    streams: StreamReport[],
  ) {
    this.asked = asked;
    this.streams = [...streams];
    this.state = stored?.file.state ?? "writing";
  }

  /** A master has `/parts` in place of `/data`, and no rows of its own. */
  static create(path: string, head: Head, streams: StreamReport[], master: boolean): SfFile {
    const file = Hdf5File.create(path);
    const groups = streams.map((_, stream) => streamGroup(stream));
    file.createGroups(["/general", master ? "/parts" : "/data", "/acquisition", "/acquisition/streams", ...groups]);
    const created = new SfFile(file, null, head.asked, streams);
    created.setHead(head);
    for (const group of master ? [] : groups) {
      for (const name of ["pulse_id", "timestamp"]) file.createRows(`${group}/${name}`, INT64, 1024);
    }
    created.commit();
    return created;
  }

  static open(path: string): SfFile {
    const file = Hdf5File.open(path);
    const stored = readReport(file);
    if (!stored) throw new Error("it has no /acquisition group, so sf-bsread did not write it");
    const { start_pulse_id, stop_pulse_id, start_timestamp, stop_timestamp, pulse_id_step, layout } = stored.file;
    const asked = { start_pulse_id, stop_pulse_id, start_timestamp, stop_timestamp, pulse_id_step, layout };
    return new SfFile(file, stored, asked, stored.streams);
  }

  get report(): FileReport {
    const about = { format_version: FORMAT_VERSION, software_version: VERSION, state: this.state };
    return { ...about, ...this.asked, ...combine(this.streams) };
  }

  setHead({ asked, parameters }: Head): void {
    this.asked = asked;
    if (JSON.stringify(parameters) === this.parameters) return;
    this.parameters = JSON.stringify(parameters);
    const texts = { ...Object.fromEntries(MANDATORY_PARAMETERS.map((key) => [key, "not given"])), ...parameters };
    // A string of fixed length cannot be rewritten with another, so the group is replaced whole.
    this.file.replaceGroup("general", (group) => {
      const names = new Set<string>();
      for (const [key, text] of Object.entries(texts)) {
        const name = freeName(linkName(key.slice("general/".length)), names);
        names.add(name);
        this.file.createText(`${group}/${name}`, storable(text));
      }
    });
  }

  table(stream: number, options: FileOptions, warn: Warn): StreamTable {
    this.groups ??= new ChannelGroups(this.file, this.streams.length > 1);
    const table = this.tables.get(stream) ?? new StreamTable(this.file, this.groups, stream, options, warn);
    this.tables.set(stream, table);
    return table;
  }

  /** Ends a stream in this file, with all its rows or up to the cut. Returns its undecodable values. */
  finishStream(stream: number, report: StreamReport, cut?: Cut): number {
    const table = this.tables.get(stream);
    if (table) {
      table.finishChannels(cut);
      this.file.commit();
      table.flushRows();
      this.tables.delete(stream);
    } else if (cut) {
      trimStored(this.file, stream, this.asked.layout, cut);
    }
    const undecodable = table?.undecodable ?? (report.rows > 0 ? this.streams[stream].undecodable_values : 0);
    this.streams[stream] = { ...report, undecodable_values: undecodable };
    return undecodable;
  }

  /** Makes all rows so far survive the process. It gives up, changing nothing on disk, once it is superseded. */
  commit(superseded = (): boolean => false): void {
    for (const table of this.tables.values()) table.flushChannels(superseded);
    if (superseded()) return;
    if (this.tables.size > 0) this.file.commit();
    for (const [stream, table] of this.tables) {
      table.flushRows();
      this.streams[stream] = { ...this.streams[stream], undecodable_values: table.undecodable };
    }
    this.writeReport();
    this.file.commit();
  }

  /** Resolves to the seconds that the disk took to sync. */
  close(): Promise<number> {
    this.writeReport();
    return this.file.finish();
  }

  private writeReport(): void {
    const defined = (report: object): Attributes =>
      Object.fromEntries(Object.entries(report).filter(([, value]) => value !== undefined));
    const file = defined(this.report) as FileReport;
    for (const [stream, report] of this.streams.entries()) {
      this.file.setAttributes(streamGroup(stream), report, this.stored?.streams[stream]);
    }
    this.file.setAttributes("/acquisition", file as Attributes, this.stored?.file as Attributes, FLOAT_ATTRIBUTES);
    this.stored = { file, streams: [...this.streams] };
  }
}
