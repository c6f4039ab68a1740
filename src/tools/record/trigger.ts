// record --when: waits for a condition to become true, and saves what lies around each such event.

import { quote } from "../../bsread/channel.js";
import { Sources } from "../../feeds/sources.js";
import { nearestAmong } from "../../request/nearest.js";
import { type Moment, moment, type Point } from "../../request/range.js";
import { onTermination, optional, type Values } from "../../system/command.js";
import { UserError } from "../../system/errors.js";
import { formatSpan, plural } from "../../system/format.js";
import { printable } from "../../system/printable.js";
import { duration, wholeNumber } from "../../system/units.js";
import { areRelated } from "../../timeline/legs.js";
import { PULSE_MS } from "../../timeline/pattern.js";
import { Silences } from "./blind-times.js";
import { type Condition, condition } from "./condition.js";
import { checkTemplate, EventFiles } from "./event-files.js";
import { Onsets } from "./onsets.js";
import type { Setup } from "./setup.js";
import { type Tested, Watch } from "./watch.js";

export const triggerFlags = {
  when: optional("condition", condition, "wait, and write a file each time that this becomes true, as in 'LOSS>10'"),
  before: optional("time", duration, "with --when: how much to save from before an event (default: 10s)"),
  after: optional("time", duration, "with --when: how much to save from after it (default: 1s)"),
  holdoff: optional("time", duration, "with --when: take no further event for this long after one"),
  count: optional("n", wholeNumber(1), "with --when: end after this many events"),
};
type TriggerFlags = Values<typeof triggerFlags> & { when: Condition };

const DEFAULT_MS = { before: 10_000, after: 1000 };
const LOOK_MS = 500;
/** For this long, a stream's numbers wait for the streams before it to show whether they have a channel of that name. */
const NAMESAKE_MS = 3000;
/** A range by time is this much wider, so that the event is in it however the clocks are read. */
const MARGIN_MS = 20;

const shifted = ({ steady, wall }: Moment, ms: number): { moment: Moment } => ({
  moment: { steady: steady + ms, wall: wall + ms },
});

class Trigger {
  private endedAt: Moment | null = null;
  private readonly counts = { events: 0, heldOff: 0, blind: 0 };
  private readonly start = moment();
  private readonly silences = new Silences(this.start.wall, (text) => this.onMissed(text));
  private watches: Watch[] = [];
  private readonly held: { stream: number; tested: Tested }[] = [];
  /** Of the stream that had the last number. */
  private current = { stream: -1, onsets: new Onsets() };
  private last: Tested | null = null;
  private readonly beforeMs: number;
  private readonly afterMs: number;

  constructor(
    private readonly flags: TriggerFlags,
    private readonly setup: Setup,
    private readonly files: EventFiles,
  ) {
    this.beforeMs = flags.before ?? DEFAULT_MS.before;
    this.afterMs = flags.after ?? DEFAULT_MS.after;
  }

  get summary(): string {
    const { events, heldOff, blind } = this.counts;
    const more = heldOff > 0 ? `, and ${heldOff} more within --holdoff` : "";
    return `${this.flags.when.text}: ${plural(events, "event")}${more}${blind > 0 ? "; it could not watch all the time" : ""}`;
  }

  async run(): Promise<void> {
    const { flags, start } = this;
    const { options, log } = this.setup;
    const { sources } = await new Sources({ ...options, patterns: [flags.when.channel] }, log).resolve({
      moment: start,
    });
    if (this.endedAt) return;
    this.watches = sources.map(
      (source, stream) =>
        new Watch(source, stream, flags.when, start, options, {
          onTested: (tested) => {
            this.held.push({ stream, tested });
            this.release(false);
          },
          onChannels: () => this.onChannels(),
          onMissed: (text) => this.yields(stream) || this.onMissed(text),
          onReach: (ms) => this.onReach(ms),
        }),
    );
    log.info(`Waiting for ${flags.when.text}.`);
    const looking = setInterval(() => {
      for (const watch of this.watches) watch.look();
      this.release(false);
      const silence = this.silences.look(Date.now());
      if (silence) log.warn(`Still waiting for ${flags.when.channel}: ${silence}.`);
    }, LOOK_MS);
    await Promise.all(this.watches.map((watch) => watch.run())).finally(() => clearInterval(looking));
    this.release(true);
    if (this.counts.events !== flags.count) this.silences.end((this.endedAt ?? moment()).wall);
  }

  /** Ends once the pulses up to now have been tested. */
  halt(): void {
    this.endedAt ??= moment();
    for (const watch of this.watches) watch.haltAt(this.endedAt);
  }

  end(): void {
    for (const watch of this.watches) watch.end();
  }

  /** Of streams that share the channel's name, the first keeps it. */
  private yields(stream: number): boolean {
    return this.watches.some(({ hasChannel }, each) => each < stream && hasChannel);
  }

  private release(all: boolean): void {
    const patient = !all && performance.now() - this.start.steady < NAMESAKE_MS;
    const unknown = patient ? this.watches.findIndex(({ listed }) => !listed) : -1;
    for (const each of this.held.splice(0)) {
      if (this.yields(each.stream)) continue;
      if (unknown >= 0 && unknown < each.stream) this.held.push(each);
      else this.onTested(each.stream, each.tested);
    }
  }

  private onTested(stream: number, tested: Tested): void {
    if (this.counts.events === this.flags.count) return;
    if (!tested.rival) this.silences.hear(tested.at.wall);
    if (stream !== this.current.stream) this.current = { stream, onsets: new Onsets() };
    const onset = this.current.onsets.offer(tested);
    if (onset) this.onEvent(onset);
  }

  private onEvent(tested: Tested): void {
    const { counts, flags } = this;
    if (this.msSinceLast(tested) < (flags.holdoff ?? 0)) {
      counts.heldOff++;
      return;
    }
    this.last = tested;
    this.setup.log.info(`Event at pulse ${tested.pulseId}.`);
    const due = shifted(tested.at, this.afterMs).moment;
    this.files.add({ number: ++counts.events, pulseId: tested.pulseId, due, ...this.rangeAround(tested) });
    if (counts.events === flags.count) queueMicrotask(() => this.end());
  }

  /** A slip in the name must not be found only after the night that was to be watched. */
  private onChannels(): void {
    const { watches } = this;
    if (watches.length === 0 || watches.some(({ listed, hasChannel }) => hasChannel || !listed)) return;
    const { channel } = this.flags.when;
    const nearest = nearestAmong(watches.flatMap(({ listed }) => listed?.map(({ name }) => name) ?? []))(channel).join(
      ", ",
    );
    throw new UserError(
      `there is no channel ${quote(channel)} for --when${nearest && `; the nearest names are ${nearest}`}`,
    );
  }

  private onMissed(text: string): void {
    this.counts.blind++;
    this.setup.log.warn(`Could not watch ${this.flags.when.channel}: ${text}.`);
  }

  private onReach(ms: number): void {
    if (ms >= this.beforeMs) return;
    this.setup.log.warn(`The buffer reaches back only ${formatSpan(ms)} at present, which is less than --before.`);
  }

  private msSinceLast({ pulseId, at, idsFrom }: Tested): number {
    const { last } = this;
    if (!last) return Number.POSITIVE_INFINITY;
    const byIds = idsFrom !== null && idsFrom === last.idsFrom;
    return Math.abs(byIds ? (pulseId - last.pulseId) * PULSE_MS : at.steady - last.at.steady);
  }

  /** It goes by ids if those of all streams count the machine's pulses, and else by time. */
  private rangeAround({ pulseId, at, idsFrom }: Tested): { start: Point; stop: Point } {
    const { beforeMs, afterMs } = this;
    let first = Math.max(0, pulseId - Math.round(beforeMs / PULSE_MS));
    let last = pulseId + Math.round(afterMs / PULSE_MS);
    // A range between two pulses of --rate_multiplicator takes both.
    const step = this.setup.options.rate_multiplicator ?? 1;
    const below = last - (last % step);
    if (below < first) [first, last] = [below, below + step];
    const related = this.watches.every(({ high, hasChannel }) => hasChannel || areRelated(high ?? pulseId, pulseId));
    if (idsFrom === null || first < idsFrom || !related)
      return { start: shifted(at, -beforeMs - MARGIN_MS), stop: shifted(at, afterMs + MARGIN_MS) };
    return { start: { pulseId: first }, stop: { pulseId: last } };
  }
}

export async function recordEvents(flags: TriggerFlags, given: Setup): Promise<number> {
  await checkTemplate(given.options.output_file, flags.count !== 1);
  const setup = { ...given, parameters: { ...given.parameters, "general/trigger": flags.when.text } };
  const files = new EventFiles(setup);
  const waiting = new Trigger(flags, setup, files);
  let interrupts = 0;
  onTermination(() => {
    if (++interrupts === 1) return waiting.halt();
    files.halt("the recording was interrupted");
    waiting.end();
  });
  await Promise.race([files.failure, waiting.run()]);
  if (interrupts === 1 && files.unfinished > 0)
    setup.log.info(`Finishing ${plural(files.unfinished, "file")}. Ctrl-C cuts that short.`);
  await Promise.race([files.failure, files.finished()]);
  console.log(printable(waiting.summary));
  return files.status;
}
