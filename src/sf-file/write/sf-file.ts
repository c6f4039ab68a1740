// One SwissFEL file, or the master of several: its parameters, its report and its streams' tables.
import { existsSync, renameSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import type { Objection } from "../../account/account.js";
import { CHANGED, NOT_CLOSED } from "../../account/words.js";
import { copyFile } from "../../hdf5/copy.js";
import { Hdf5File } from "../../hdf5/file.js";
import { causeOf } from "../../hdf5/library.js";
import { type Attributes, Hdf5Reader } from "../../hdf5/reader.js";
import { draftOf, identityOf, leadsTo, syncFolder } from "../../system/files.js";
import { lockAgainstWriters } from "../../system/flock.js";
import { VERSION } from "../../system/version.js";
import { type Layout, rootPathsOf } from "../layouts.js";
import {
  FIELDS_ATTRIBUTE,
  freeName,
  ID_CHUNK_ROWS,
  linkName,
  MANDATORY_PARAMETERS,
  NOT_GIVEN,
  storable,
  streamGroup,
} from "../names.js";
import { writeNexus } from "../nexus/entry.js";
import type { Nexus } from "../nexus/template.js";
import { createDraft } from "../output-path.js";
import { objectionsIn, readReport, type StoredReport } from "../read/structure.js";
import {
  type Asked,
  askedIn,
  combine,
  type FileReport,
  type FileState,
  FORMAT_VERSION,
  provisional,
  type StreamReport,
} from "../report.js";
import type { Head, StreamEnd } from "../thread/protocol.js";
import { judgeStream } from "../verdict.js";
import { INT64 } from "./channel/dataset.js";
import { whereabouts } from "./custody.js";
import { FINDINGS_GROUPS, writeFindings } from "./findings.js";
import { ChannelGroups } from "./groups.js";
import { KEPT_GROUPS, trimKept } from "./kept.js";
import { StreamTable, type TableSetup, type Warn } from "./stream-table.js";
import { loadChannels, takeBack } from "./trim.js";

const FLOAT_ATTRIBUTES = ["start_timestamp", "stop_timestamp"];
/** HDF5 cannot give back the room of removed rows. A file is written afresh if they took up more than this. */
const WASTE = { share: 0.2, bytes: 64 * 1024 };

/** Call it once all streams have ended, since until then a channel's group may have to yield its name. */
function linkAtRoot(file: Hdf5File, layout: Layout): void {
  const linked = new Set(file.list("/"));
  for (const path of rootPathsOf(file, layout)) if (!linked.has(path.slice(1))) file.hardLink(path, `/data${path}`);
}

/** Writes a closed file afresh, which replaces it only once it is whole. Resolves to whether it did. */
async function repack(
  path: string,
  layout: Layout,
  complete: (file: Hdf5File) => Promise<unknown>,
  warn: Warn,
): Promise<boolean> {
  try {
    const draft = createDraft(path);
    const file = Hdf5File.create(draft);
    const original = Hdf5Reader.read(path);
    copyFile(original, file, FLOAT_ATTRIBUTES, new Set(rootPathsOf(original, layout)));
    linkAtRoot(file, layout);
    original.close();
    await file.finish();
    await complete(file);
    file.disk.close();
    renameSync(draft, path);
    syncFolder(dirname(path));
    return true;
  } catch (error) {
    rmSync(draftOf(path, "new"), { force: true });
    warn("repack", `${path} is whole, but keeps the room of the rows beyond its stop: ${causeOf(error)}.`);
    return false;
  }
}

export class SfFile {
  /** What the next commit will store. */
  streams: StreamReport[];
  state: FileState;
  readonly tables = new Map<number, StreamTable>();
  /** Once it is closed: what others did to it, if anything. */
  trouble: string | null = null;
  asked: Asked;
  private fields: Head["fields"] = {};
  private objections: Objection[];
  private groups: ChannelGroups | null = null;
  private parameters = "";
  private readonly weights = { removed: 0, kept: 0 };
  private readonly identity: string;

  private constructor(
    readonly path: string,
    readonly file: Hdf5File,
    private stored: StoredReport | null,
    asked: Asked,
    streams: StreamReport[],
    private readonly warn: Warn,
  ) {
    this.asked = asked;
    this.objections = objectionsIn(stored?.file);
    this.streams = [...streams];
    this.state = stored?.file.state ?? "writing";
    this.identity = identityOf(file.disk.fd);
    const unlocked = lockAgainstWriters(file.disk.fd, path);
    if (unlocked) warn("lock", unlocked);
  }

  /** A master has `/parts` in place of `/data`, and no rows of its own. The file gets its name once it can be opened. */
  static create(path: string, head: Head, streams: StreamReport[], master: boolean, warn: Warn): SfFile {
    const draft = createDraft(path);
    const file = Hdf5File.create(draft);
    const groups = streams.map((_, stream) => streamGroup(stream));
    const findings = groups.flatMap((group) => FINDINGS_GROUPS.map((name) => `${group}/${name}`));
    file.createGroups([
      "/general",
      master ? "/parts" : "/data",
      "/acquisition",
      "/acquisition/streams",
      ...groups,
      ...findings,
    ]);
    if (head.acquisitionId) file.setAttribute("/acquisition/streams", "acquisition_id", head.acquisitionId);
    const created = new SfFile(path, file, null, head.asked, streams, warn);
    created.setHead(head);
    for (const group of master ? [] : groups) {
      for (const name of ["pulse_id", "timestamp"]) file.createRows(`${group}/${name}`, INT64, ID_CHUNK_ROWS);
    }
    created.store();
    if (existsSync(path)) throw new Error("another program has made a file of that name");
    renameSync(draft, path);
    return created;
  }

  static open(path: string, warn: Warn): SfFile {
    const file = Hdf5File.open(path);
    const stored = readReport(file);
    if (!stored) throw new Error("it has no /acquisition group, so sf-bsread did not write it");
    return new SfFile(path, file, stored, askedIn(stored.file), stored.streams, warn);
  }

  get report(): FileReport {
    const changed: Objection[] = this.file.disk.changedByOthers ? [{ kind: "changed" }] : [];
    const objections = this.state === "writing" ? [] : [...this.objections, ...changed];
    return {
      format_version: this.version,
      software_version: VERSION,
      state: this.state,
      ...this.asked,
      ...combine(this.streams, objections),
      objections: objections.length > 0 ? JSON.stringify(objections) : undefined,
    };
  }

  setHead({ asked, parameters, fields, objections }: Head): void {
    this.setFields(fields);
    this.asked = asked;
    this.objections = objections;
    if (JSON.stringify(parameters) === this.parameters) return;
    this.parameters = JSON.stringify(parameters);
    const texts = { ...Object.fromEntries(MANDATORY_PARAMETERS.map((key) => [key, NOT_GIVEN])), ...parameters };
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

  table(stream: number, setup: () => TableSetup): StreamTable {
    this.groups ??= new ChannelGroups(this.file, this.streams.length > 1);
    const table = this.tables.get(stream) ?? new StreamTable(this.file, this.groups, stream, setup(), this.warn);
    this.tables.set(stream, table);
    return table;
  }

  /**
   * Ends a stream in this file, or gives it another account. `joinedAt` tells at which row a channel was first
   * listed, for a stream that had ended here before.
   */
  finishStream(stream: number, ending: StreamEnd, joinedAt: (name: string) => number = () => 0): void {
    const { file } = this;
    this.reopenStream(stream);
    const { counts, takenBack } = ending;
    const table = this.tables.get(stream);
    const last = takenBack.at(-1);
    const total = counts.rows + takenBack.reduce((sum, [from, to]) => sum + to - from, 0);
    /** The rows from here on all go. */
    const end = last?.[1] === total ? last[0] : total;
    let undecodable = table?.undecodable ?? this.streams[stream].undecodable_values;
    if (table) {
      table.finishChannels(end);
      if (!last) file.commit();
      table.flushRows();
      this.tables.delete(stream);
    }
    if (last) {
      const channels = table ? [...table.writers.values()] : loadChannels(file, stream, joinedAt);
      const { removed, kept } = takeBack(file, stream, this.asked.layout, channels, takenBack);
      const before = undecodable;
      [undecodable] = KEPT_GROUPS.map((name) => trimKept(file, stream, name, end));
      this.weights.removed += removed + (before > 2 * undecodable ? file.disk.end : 0);
      this.weights.kept += kept;
    }
    const { report, findings } = judgeStream(ending, this.asked, undecodable);
    this.streams[stream] = report;
    writeFindings(file, stream, findings, this.version);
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
    this.store();
    if (!leadsTo(this.path, this.identity))
      this.warn("gone", `${this.path} has been deleted or moved. Writing goes on.`);
    if (this.file.disk.changedByOthers)
      this.warn("changed", `Another program has changed ${this.path}. Writing goes on.`);
  }

  /** Resolves to the seconds that the disk took to sync. A file that has got its NeXus tree is not to be opened again. */
  async close(nexus: Nexus | null = null): Promise<number> {
    const { file, path, weights } = this;
    if (this.state !== "writing") linkAtRoot(file, this.asked.layout);
    // The report is a commit of its own, so that whoever finds the file closed finds all its rows too.
    file.commit();
    file.disk.look(true);
    this.writeReport();
    const changed = file.disk.changedByOthers ? `${path}: ${CHANGED}` : null;
    const wasteful = weights.removed > Math.max(WASTE.bytes, WASTE.share * weights.kept);
    const repacks = wasteful && !changed && leadsTo(path, this.identity);
    if (leadsTo(path, this.identity)) syncFolder(dirname(path));
    let seconds = await file.finish();
    if (!repacks) seconds += await this.addNexus(file, nexus);
    this.trouble = whereabouts(file.disk, path) ?? changed;
    if (
      repacks &&
      (this.trouble || !(await repack(path, this.asked.layout, (to) => this.addNexus(to, nexus), this.warn)))
    )
      seconds += await this.addNexus(file, nexus);
    file.disk.close();
    return seconds;
  }

  /** They are stored at once, since a file may never get its NeXus tree, and a merge can still make one of them. */
  private setFields(fields: Head["fields"]): void {
    const text = JSON.stringify(fields);
    if (text === JSON.stringify(this.fields)) return;
    this.fields = fields;
    const before = this.file.attributes("/");
    this.file.setAttributes("/", { ...before, [FIELDS_ATTRIBUTE]: text }, before);
  }

  /** The rows and the report are on the disk by now, so a failure costs only the tree. Resolves as `close` does. */
  private async addNexus(file: Hdf5File, nexus: Nexus | null): Promise<number> {
    if (!nexus) return 0;
    try {
      return await file.amend(() => {
        for (const problem of writeNexus(file, nexus, this.fields)) this.warn(problem, `NeXus: ${problem}.`);
      });
    } catch (error) {
      this.warn(`nexus ${this.path}`, `${this.path} has all its rows, but no NeXus tree: ${causeOf(error)}.`);
      return 0;
    }
  }

  /** A file of an older version that is recovered keeps its version. */
  private get version(): number {
    return this.stored?.file.format_version ?? FORMAT_VERSION;
  }

  /** Withdraws the report on a stream that had ended here, so that no failure leaves it standing over other rows. */
  private reopenStream(stream: number): void {
    if (this.stored?.streams[stream].reason === NOT_CLOSED) return;
    this.state = "writing";
    this.streams[stream] = provisional(this.streams[stream]);
    this.store();
  }

  private store(): void {
    this.writeReport();
    this.file.commit();
  }

  private writeReport(): void {
    const defined = (report: object): Attributes =>
      Object.fromEntries(Object.entries(report).filter(([, value]) => value !== undefined));
    const file = defined(this.report) as FileReport;
    const streams = [...this.streams];
    for (const [stream, report] of streams.entries()) {
      this.file.setAttributes(streamGroup(stream), report, this.stored?.streams[stream]);
    }
    this.file.setAttributes("/acquisition", file as Attributes, this.stored?.file as Attributes, FLOAT_ATTRIBUTES);
    this.stored = { file, streams };
  }
}
