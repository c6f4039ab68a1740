// The broker: it accepts requests, queues them, and has so many written at a time.
import { Sources } from "../feeds/sources.js";
import { literally } from "../request/globs.js";
import { moment } from "../request/range.js";
import { messageOf, UserError } from "../system/errors.js";
import { plural } from "../system/format.js";
import type { Log } from "../system/log.js";
import { Signal } from "../system/signal.js";
import type { AcquisitionOptions } from "../writer/options.js";
import type { Archive } from "./archive.js";
import { currentPulse } from "./current-pulse.js";
import { openFileLog } from "./file-log.js";
import { Lane } from "./lane.js";
import type { BrokerFlags } from "./options.js";
import type { Order, Pgroup } from "./pgroup.js";
import { Recorder } from "./recorder.js";
import {
  type Choices,
  checkChoices,
  checkRange,
  type Kind,
  type Range,
  type Retrieval,
  rangeAfter,
} from "./request.js";
import { describeStep, type Step, type StepFile, verdictOn } from "./step.js";

export class Broker {
  /** Notified whenever a step has ended. */
  readonly changed = new Signal();
  /** The steps that have ended since this broker started. */
  readonly ended = { complete: 0, incomplete: 0, failed: 0 };
  /** Each kind of file has its own, so that a camera which is slow or silent holds up no scalars. */
  private readonly lanes: Record<Kind, Lane>;
  private readonly sources: Sources;
  private readonly recorder: Recorder;
  private accepting = 0;

  constructor(
    readonly archive: Archive,
    private readonly flags: BrokerFlags,
    private readonly options: AcquisitionOptions,
    private readonly log: Log,
  ) {
    this.lanes = { BSDATA: new Lane(flags.parallel), CAMERAS: new Lane(flags.parallel) };
    this.sources = new Sources(options, log);
    this.recorder = new Recorder(this.sources, { ...options, idle_timeout: flags.idle_timeout }, log);
  }

  get queued(): number {
    return this.countIn("queued");
  }

  get writing(): number {
    return this.countIn("writing");
  }

  /** Queues the requests that an earlier broker left. */
  async resume(): Promise<void> {
    for (const folder of await this.archive.pgroups()) {
      const orders = await folder.pendingOrders(this.log).catch((error: unknown) => {
        this.log.warn(`Cannot look for pending requests in ${folder.name}: ${messageOf(error)}.`);
        return [];
      });
      if (orders.length > 0) this.log.info(`Taking up ${plural(orders.length, "pending request")} of ${folder.name}.`);
      for (const order of orders) void this.write(order, folder);
    }
  }

  /** No step is begun before this. */
  start(): void {
    this.sources.prepare();
    for (const lane of Object.values(this.lanes)) lane.setOpen(true);
  }

  /** Resolves once the request is on the disk. With `repeated`, it takes that step's place in its scan. */
  async retrieve(request: Retrieval, repeated?: Step): Promise<Step> {
    checkChoices(request);
    checkRange(request);
    const folder = await this.archive.pgroup(request.pgroup);
    const { parallel, queue_length, beamline } = this.flags;
    if (this.queued + this.writing + this.accepting >= parallel + queue_length)
      throw new UserError(`The queue is full, with ${plural(queue_length, "request")}. Try again later.`);
    this.accepting++;
    const order = await folder.accept(request, beamline, repeated).finally(() => this.accepting--);
    for (const what of order.step.not_recorded) this.log.warn(`${describeStep(order.step)}: Not recorded: ${what}.`);
    void this.write(order, folder);
    return order.step;
  }

  /** The range of the next pulses, as the streams with the request's channels count them. */
  async nextRange(request: Choices, pulses: number): Promise<Range> {
    const multiplicator = request.rate_multiplicator ?? 1;
    const patterns = [...(request.channels_list ?? []), ...(request.camera_list ?? [])].map(literally);
    if (patterns.length === 0) throw new UserError("The request has no channel in channels_list or camera_list.");
    checkRange(rangeAfter(0, pulses, multiplicator));
    await this.archive.pgroup(request.pgroup);
    const { sources } = await this.sources.resolve({ moment: moment() }, patterns);
    return rangeAfter(await currentPulse(sources, { ...this.options, patterns }), pulses, multiplicator);
  }

  /** Begins no more files, and gives the steps under way this long. The next broker takes up the rest. */
  async shutDown(patienceMs: number): Promise<void> {
    for (const lane of Object.values(this.lanes)) lane.setOpen(false);
    await this.changed.until(() => this.writing === 0, patienceMs);
  }

  private countIn(state: Step["state"]): number {
    return [...this.archive.pending].filter((step) => step.state === state).length;
  }

  /** Such a step has its log too, where that of its channels would be. */
  private async logFileless(step: Step, folder: Pgroup): Promise<void> {
    const { log, written } = openFileLog(folder.pathsOf(step).log("BSDATA"), describeStep(step), this.log);
    for (const what of step.not_recorded) log.warn(`Not recorded: ${what}.`);
    log.info("No file is written, as the request names no channel that comes by bsread.");
    await written();
  }

  private async write(order: Order, folder: Pgroup): Promise<void> {
    const { step } = order;
    this.archive.pending.add(step);
    const record = async (file: StepFile): Promise<void> => {
      step.state = "writing";
      file.state = "writing";
      Object.assign(file, await this.recorder.record(order, file, folder.pathsOf(step).log(file.kind)));
    };
    await Promise.all(step.files.map((file) => this.lanes[file.kind].run(step.stop_pulseid, () => record(file))));
    const verdict = verdictOn(step);
    if (step.files.length === 0) await this.logFileless(step, folder);
    try {
      await folder.settle({ ...step, ...verdict });
      this.archive.pending.delete(step);
    } catch (error) {
      this.log.error(`${describeStep(step)} stays pending until the broker starts again. ${messageOf(error)}`);
    }
    Object.assign(step, verdict);
    this.ended[verdict.state === "failed" ? "failed" : verdict.complete ? "complete" : "incomplete"]++;
    this.changed.notify();
  }
}
