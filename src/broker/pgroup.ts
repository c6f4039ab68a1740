// A pgroup's folder: it issues the numbers, and keeps each request from before its answer until its verdict.
//
// A request is stored in this order: the counters, meta/acq0001.json, the pending step, scan.json. A kill before the
// third costs only numbers. After it, the next broker finds the step, and finishes both scan.json and the files.
import { mkdir, readFile, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import * as z from "zod";
import { messageOf, UserError } from "../system/errors.js";
import { syncFolderLater } from "../system/files.js";
import type { Log } from "../system/log.js";
import { localIso } from "../system/times.js";
import {
  acquisitionNumberOf,
  RUN_FOLDERS,
  runFolder,
  runNumberOf,
  type StepPaths,
  scanPath,
  stepPaths,
} from "./folders.js";
import { KINDS, LISTS, notRecordedOf, type Retrieval, retrieval, tagOf } from "./request.js";
import { scanSchema, withStep } from "./scan.js";
import { STEP_VERSION, type Step, stepSchema } from "./step.js";
import { ifMissing, loadJson, namesIn, storeJson, storeText } from "./store.js";

const orderSchema = z.object({ step: stepSchema, request: retrieval });
/** All that is needed to write a step. */
export type Order = z.output<typeof orderSchema>;

const highest = (numbers: readonly number[]): number => numbers.reduce((a, b) => Math.max(a, b), 0);

async function makeFolder(path: string): Promise<void> {
  if (await mkdir(path, { recursive: true })) await syncFolderLater(dirname(path));
}

export class Pgroup {
  readonly raw: string;
  private readonly info: string;
  private readonly pending: string;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    root: string,
    readonly name: string,
  ) {
    this.raw = join(root, name, "raw");
    this.info = join(this.raw, "run_info");
    this.pending = join(this.info, "pending");
  }

  async exists(): Promise<boolean> {
    return (await stat(this.raw).catch(ifMissing(null)))?.isDirectory() ?? false;
  }

  currentRun(): Promise<number> {
    return this.inTurn(() => this.lastRun());
  }

  advanceRun(): Promise<number> {
    return this.inTurn(async () => this.issue("LAST_RUN", await this.lastRun()));
  }

  /** The folders of its runs, the newest first. */
  async runs(): Promise<string[]> {
    return (await namesIn(this.raw)).filter(runNumberOf).sort((a, b) => runNumberOf(b) - runNumberOf(a));
  }

  pathsOf({ run_folder, acquisition_number }: Pick<Step, "run_folder" | "acquisition_number">): StepPaths {
    return stepPaths(join(this.raw, run_folder), acquisition_number);
  }

  /** Numbers a request and stores it. With `repeated`, it takes that step's place in scan.json. */
  accept(given: Retrieval, beamline: string, repeated?: Step): Promise<Order> {
    return this.inTurn(async () => {
      const tag = tagOf(given);
      const lastUnique = await this.counter("LAST_ARUN");
      const run_number = await this.runFor(given.run_number, tag);
      const run_folder = runFolder(run_number, tag);
      const run = join(this.raw, run_folder);
      const scan = await loadJson(scanPath(run), scanSchema);
      const unique = await this.issue("LAST_ARUN", lastUnique);
      await makeFolder(run);
      await Promise.all([this.pending, ...RUN_FOLDERS.map((name) => join(run, name))].map(makeFolder));
      const names = await Promise.all(RUN_FOLDERS.map((name) => namesIn(join(run, name))));
      const acquisition_number = highest(names.flat().map(acquisitionNumberOf)) + 1;
      const paths = stepPaths(run, acquisition_number);
      const request_time = localIso(Date.now())
        .replace("T", " ")
        .replace(/(Z|[+-]\d\d:\d\d)$/, "");
      const numbers = { run_number, acquisition_number, request_time };
      const request = {
        ...given,
        ...numbers,
        appended_directory_suffix: tag,
        beamline,
        unique_acquisition_run_number: unique,
      };
      const queued = { state: "queued", complete: null, reason: "" } as const;
      const kinds = KINDS.filter((kind) => given[LISTS[kind]]?.length);
      const step: Step = {
        version: STEP_VERSION,
        pgroup: this.name,
        ...numbers,
        run_folder,
        unique_acquisition_number: unique,
        scan_step: repeated?.scan_step ?? scan?.scan_files.length ?? 0,
        repeats: repeated?.acquisition_number ?? null,
        start_pulseid: given.start_pulseid,
        stop_pulseid: given.stop_pulseid,
        not_recorded: notRecordedOf(given),
        ...queued,
        files: kinds.map((kind) => ({ kind, path: paths.data(kind), ...queued, rows: 0 })),
      };
      await storeJson(paths.request, request);
      try {
        await storeJson(this.pendingPath(step), { step, request });
        await storeJson(scanPath(run), withStep(scan, step, request));
      } catch (error) {
        await rm(this.pendingPath(step), { force: true });
        throw error;
      }
      return { step, request };
    });
  }

  /** Stores the verdict, after which the step is no longer pending. */
  async settle(step: Step): Promise<void> {
    await storeJson(this.pathsOf(step).verdict, step);
    await rm(this.pendingPath(step), { force: true });
  }

  /** The steps that an earlier broker left without a verdict. Call it before any request is accepted. */
  async pendingOrders(log: Log): Promise<Order[]> {
    const orders: Order[] = [];
    for (const name of (await namesIn(this.pending)).filter((each) => /^\d+\.json$/.test(each))) {
      try {
        const order = await loadJson(join(this.pending, name), orderSchema);
        if (!order) continue;
        const step = { ...order.step, pgroup: this.name };
        const paths = this.pathsOf(step);
        // The root may have another path than it had.
        for (const file of step.files) file.path = paths.data(file.kind);
        if (await loadJson(paths.verdict, stepSchema).catch(() => null)) await rm(join(this.pending, name));
        else {
          orders.push({ ...order, step });
          await this.ensureListed({ ...order, step });
        }
      } catch (error) {
        log.error(`A request that was pending in ${this.name} has a fault. ${messageOf(error)}`);
      }
    }
    return orders.sort((a, b) => a.step.unique_acquisition_number - b.step.unique_acquisition_number);
  }

  /** Requests are stored one by one, so only the last can have been cut short. */
  private async ensureListed({ step, request }: Order): Promise<void> {
    if (step.unique_acquisition_number !== (await this.counter("LAST_ARUN"))) return;
    const path = scanPath(join(this.raw, step.run_folder));
    await storeJson(path, withStep(await loadJson(path, scanSchema), step, request));
  }

  private pendingPath({ unique_acquisition_number }: Step): string {
    return join(this.pending, `${unique_acquisition_number}.json`);
  }

  /** Runs calls one after the other, and none in a pgroup that is closed. */
  private inTurn<T>(call: () => Promise<T>): Promise<T> {
    const result = this.turn.then(async () => {
      if ((await namesIn(this.info)).includes("CLOSED"))
        throw new UserError(`The pgroup ${this.name} is closed for writing.`);
      return call();
    });
    this.turn = result.catch(() => {});
    return result;
  }

  private async runFor(asked: number | null | undefined, tag: string | undefined): Promise<number> {
    const last = await this.lastRun();
    if (!asked) return this.issue("LAST_RUN", last);
    if (asked > last) throw new UserError(`The run number ${asked} has not been issued; the last is ${last}.`);
    const folders = (await this.runs()).filter((name) => runNumberOf(name) === asked);
    if (folders.length > 0 && !folders.includes(runFolder(asked, tag)))
      throw new UserError(
        `Run ${asked} exists as ${folders[0]}, so with another tag than in ${runFolder(asked, tag)}.`,
      );
    return asked;
  }

  /** The folders count too, in case the counter was lost or put back. */
  private async lastRun(): Promise<number> {
    const [newest = ""] = await this.runs();
    return Math.max(await this.counter("LAST_RUN"), runNumberOf(newest));
  }

  private async counter(name: string): Promise<number> {
    const path = join(this.info, name);
    const text = (await readFile(path, "utf8").catch(ifMissing("0"))).trim();
    if (!/^\d{1,9}$/.test(text))
      throw new Error(`${path} holds no number. Write the last one that was issued into it.`);
    return Number(text);
  }

  private async issue(name: string, last: number): Promise<number> {
    await makeFolder(this.info);
    await storeText(join(this.info, name), String(last + 1));
    return last + 1;
  }
}
