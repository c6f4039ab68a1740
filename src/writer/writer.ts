// The writer between and around its acquisitions: which calls are allowed when, and when the process ends.
//
// A client sends a call again if it gets no reply in time. So a call that asks for what the latest acquisition has
// already is taken for a repeat, and changes nothing, whether that acquisition is under way or finished.
import { resolve } from "node:path";
import { Sources } from "../feeds/sources.js";
import type { Point } from "../request/range.js";
import { describePoint, follows, isNow, isReversed, samePoint } from "../request/range.js";
import { createOutput, NOWHERE } from "../sf-file/output-path.js";
import { type Parameters, sortParameters } from "../sf-file/parameters.js";
import type { Closed } from "../sf-file/thread/protocol.js";
import { FileQueue } from "../sf-file/thread/queue.js";
import { UserError } from "../system/errors.js";
import type { Log } from "../system/log.js";
import { Signal } from "../system/signal.js";
import { Acquisition } from "./acquisition/acquisition.js";
import { warnOfFarEnds } from "./far-ends.js";
import type { AcquisitionOptions } from "./options.js";

export const STATUSES = ["waiting", "writing", "error"] as const;
export type Status = (typeof STATUSES)[number];

function checkOrder(start: Point | undefined, stop: Point | null): void {
  if (!start || !stop || !isReversed(start, stop)) return;
  throw new UserError(`The stop (${describePoint(stop)}) lies before the start (${describePoint(start)}).`);
}

export class Writer {
  readonly sources: Sources;
  /** The acquisition under way, or else the last one. */
  latest: Acquisition | null = null;
  /** A stop that was set ahead of its start. */
  earlyStop: Point | null = null;
  /** The last closed acquisition's. */
  closed: (Closed & { file: string }) | null = null;
  /** Whether any file was deleted, moved or changed by others while it was written. */
  troubled = false;
  /** Why writing failed. */
  error: string | null = null;
  outputFile: string;
  queue: FileQueue | null = null;
  /** Notified whenever the status may have changed. */
  readonly changed = new Signal();
  private parameters: Parameters = { parameters: {}, fields: {} };
  private readonly unfinished = new Set<Acquisition>();
  private persistent = false;
  private stopping = false;
  /** The latest acquisition's stop, if it was given again. Only the next start shows whether it was meant for that. */
  private stopGivenAgain: Point | null = null;
  private calls: Promise<unknown> = Promise.resolve();
  private pendingCalls = 0;

  constructor(
    readonly options: AcquisitionOptions,
    private readonly log: Log,
  ) {
    this.sources = new Sources(options, log);
    this.outputFile = options.output_file;
    if (options.unrecordable.length > 0)
      log.warn(`These PVs and detectors of --channels are not recorded: ${options.unrecordable.join(", ")}.`);
  }

  get status(): Status {
    return this.error !== null ? "error" : this.unfinished.size > 0 ? "writing" : "waiting";
  }

  /** Whether there is nothing left to do but exit. */
  get over(): boolean {
    if (this.error !== null) return this.stopping;
    return (
      this.unfinished.size === 0 &&
      this.pendingCalls === 0 &&
      (this.stopping || (this.latest !== null && !this.persistent))
    );
  }

  /** Starts the file worker. Resolves once it has loaded its code. */
  loadWorker(): Promise<void> {
    return this.fileQueue().ready;
  }

  /** Gets ready for a start, without taking anything from the streams. */
  prepare(): void {
    this.sources.prepare();
    if (this.outputFile !== NOWHERE) this.fileQueue();
  }

  setParameters(given: Record<string, unknown>): void {
    const parameters = sortParameters(given, this.options.nexus);
    if (this.latest?.closing && !this.persistent)
      throw new UserError("The file is already being closed, without these parameters.");
    const current = this.current;
    // In persistent mode, parameters that come after the stop are the next acquisition's.
    if (current && !(this.persistent && current.ending)) current.parameters = parameters;
    this.parameters = parameters;
  }

  /** With an `outputFile`, the writer stays for further acquisitions. */
  async start(start: Point, outputFile?: string, pulseLimit?: number): Promise<void> {
    const acquisition = await this.inTurn(async () => {
      if (this.stopping) throw new UserError("The writer is stopping.");
      const { current, latest } = this;
      if (latest && this.repeats(latest, start, outputFile)) {
        this.log.info(`The start (${describePoint(start)}) repeats that of ${this.outputFile}, and changes nothing.`);
        this.stopGivenAgain = null;
        return latest;
      }
      if (current && !this.givesWay(current, start, outputFile))
        throw new UserError(`Already writing ${this.outputFile} from ${describePoint(current.setup.start)}.`);
      const stop = this.stopFor(start, outputFile);
      checkOrder(start, stop);
      while (this.current && this.isLatestFile(outputFile) && this.error === null) await this.changed.wait();
      const begun = await this.begin(start, outputFile ?? this.outputFile, pulseLimit, stop);
      this.persistent ||= outputFile !== undefined;
      return begun;
    });
    await acquisition.output.started();
  }

  async stop(stop: Point): Promise<void> {
    await this.inTurn(async () => {
      const { current } = this;
      const set = this.earlyStop ?? this.latest?.stop;
      if (set && samePoint(stop, set)) {
        if (!this.earlyStop && !isNow(stop)) this.stopGivenAgain = stop;
        return;
      }
      checkOrder(current?.setup.start, stop);
      if (current && (current.settled || current.ending))
        throw new UserError("The acquisition has ended, and its stop cannot change.");
      this.log.info(`Stopping at ${describePoint(stop)}.`);
      this.stopGivenAgain = null;
      if (current) current.stopAt(stop);
      else this.earlyStop = stop;
    });
  }

  /** Closes what is being written, after which the writer is over. */
  shutDown(cause: string): void {
    if (!this.stopping) this.log.info(`Closing: ${cause}.`);
    this.stopping = true;
    this.changed.notify();
    void this.calls.then(() => {
      for (const acquisition of this.unfinished) acquisition.halt(cause);
    });
  }

  /** The acquisition under way. */
  get current(): Acquisition | null {
    return this.latest && this.unfinished.has(this.latest) ? this.latest : null;
  }

  private isLatestFile(outputFile = this.outputFile): boolean {
    return resolve(outputFile) === resolve(this.outputFile);
  }

  /** Whether a start asks for the file and the range that the latest acquisition has. */
  private repeats(latest: Acquisition, start: Point, outputFile?: string): boolean {
    if (!this.isLatestFile(outputFile) || !samePoint(start, latest.setup.start) || this.earlyStop) return false;
    // "Now" names a new instant as soon as another acquisition can begin.
    return !isNow(start) || (latest === this.current && !this.givesWay(latest, start, outputFile));
  }

  /** Whether the next file may be started while this acquisition is still catching up with its stop. */
  private givesWay(current: Acquisition, start: Point, outputFile?: string): boolean {
    if (outputFile === undefined) return false;
    return current.ending || (!this.isLatestFile(outputFile) && follows(start, current.stop));
  }

  /** The stop that was set ahead of this start. One that was given again counts only if the start lies before it. */
  private stopFor(start: Point, outputFile?: string): Point | null {
    if (isNow(start)) return outputFile === undefined ? this.earlyStop : null;
    return this.earlyStop ?? (follows(start, this.stopGivenAgain) ? null : this.stopGivenAgain);
  }

  /** Runs calls one after the other, as a start has to wait for its file. */
  private inTurn<T>(call: () => Promise<T>): Promise<T> {
    this.pendingCalls++;
    const result = this.calls.then(() => {
      if (this.error !== null) throw new UserError(this.error);
      return call();
    });
    this.calls = result
      .catch(() => {})
      .then(() => {
        this.pendingCalls--;
        this.changed.notify();
      });
    return result;
  }

  private async begin(
    start: Point,
    path: string,
    pulseLimit: number | undefined,
    stop: Point | null,
  ): Promise<Acquisition> {
    const { options, log } = this;
    const { sources, patterns } = await this.sources.resolve(start);
    const claim =
      path === NOWHERE ? null : await createOutput(path, options.pulses_per_file !== undefined, options.overwrite, log);
    const output = claim && { path: claim.path, queue: this.fileQueue() };
    log.info(`Writing ${path} from ${describePoint(start)}.`);
    const acquisition = new Acquisition({
      sources,
      options: { ...options, patterns },
      log,
      output,
      start,
      parameters: this.parameters,
      pulseLimit,
    });
    if (stop) acquisition.stopAt(stop);
    warnOfFarEnds(acquisition, log);
    this.latest = acquisition;
    this.earlyStop = null;
    this.stopGivenAgain = null;
    this.outputFile = path;
    this.unfinished.add(acquisition);
    void acquisition.finished.then((closed) => {
      claim?.release();
      this.closed = { ...closed, file: path };
      this.troubled ||= closed.trouble !== null;
      this.unfinished.delete(acquisition);
      if (this.persistent && !this.stopping) this.sources.prepare();
      this.changed.notify();
    });
    return acquisition;
  }

  private fileQueue(): FileQueue {
    if (this.queue) return this.queue;
    this.queue = new FileQueue(this.options.compression !== "none", this.options.flush_interval, this.log);
    void this.queue.failure.then((cause) => {
      this.error = `Cannot write ${this.outputFile}: ${cause}`;
      this.log.error(`${this.error}. What was flushed stays readable; \`sf_bsread recover\` finishes the file.`);
      for (const acquisition of this.unfinished) acquisition.abandon(cause);
      this.changed.notify();
    });
    return this.queue;
  }
}
