// Finds the channels' values in the ring for whoever looks at them. Nothing is decoded unless it is asked for.
import * as z from "zod";
import { type Channel, FormatError, quote } from "../../bsread/channel.js";
import { arrayContent, valueFrame } from "../../bsread/message.js";
import { FrameIndex } from "../../bsread/packed.js";
import { literally } from "../../request/globs.js";
import { UserError } from "../../system/errors.js";
import { oneOf } from "../../system/units.js";
import { Columns } from "../../values/columns.js";
import type { Backlog } from "../backlog.js";
import type { Entry } from "../entry.js";
import { RangeReader } from "../values/range-reader.js";
import { takeTurn } from "../values/turns.js";
import type { ChannelState, ChannelWatch } from "./channel-watch.js";
import { type Element, firstOf, previewOf, previewSchema, type Series, seriesOf, seriesSchema } from "./preview.js";
import { Ration } from "./ration.js";

/** How long one request may go on decoding. What it has not reached by then is left out. */
const JOB_MS = 25;
const QUICK_BYTES = 4096;
/** The last value of a channel that has paused this long is copied, as the ring may drop it before the next comes. */
const PAUSE_MS = 300;
const KEPT_BYTES = { each: 64 * 1024, all: 16 * 2 ** 20 };

export const valueQuery = z.object({
  channel: z.string("name a channel, as in /value?channel=BPM:X"),
  series: oneOf(["true", "false"]).optional().describe("With false, a scalar comes without its series."),
});
export const valueSchema = z.object({
  name: z.string(),
  type: z.string(),
  pulse_id: z.number(),
  ...previewSchema.shape,
  series: seriesSchema
    .optional()
    .describe("A scalar's values over the ring. Of more than 1,000, each stretch gives its lowest and its highest."),
});
export type ValueView = z.output<typeof valueSchema>;

type Found = { frame: Buffer; channel: Channel; pulseId: number };

export class Values {
  private readonly index = new FrameIndex();
  private indexed: Entry | null = null;
  private readonly kept = new Map<string, Found & { seq: number }>();
  private keptBytes = 0;
  /** These take long, in turns with the intake, and must not hold up the quick answers or each other. */
  private readonly largeValues = new Ration();
  private readonly wholeRings = new Ration(2);

  constructor(
    private readonly messages: Backlog,
    private readonly channels: ChannelWatch,
  ) {}

  /** Call it several times a second. */
  keepPaused(): void {
    const { states } = this.channels;
    const pausedSince = performance.now() - PAUSE_MS;
    for (const name of this.kept.keys()) if (!states.has(name)) this.forget(name);
    for (const [name, state] of states) {
      if (state.seenAt === null || state.seenAt > pausedSince || this.kept.get(name)?.seq === state.seq) continue;
      this.forget(name);
      const found = state.bytes <= Math.min(KEPT_BYTES.each, KEPT_BYTES.all - this.keptBytes) && this.inRing(state);
      if (!found) continue;
      this.kept.set(name, { ...found, frame: Buffer.from(found.frame), seq: state.seq });
      this.keptBytes += found.frame.length;
    }
  }

  /** Each channel's latest value, an array's first elements only. Null where there is none to be had. */
  glance(names: readonly string[]): (Element | Element[] | null)[] {
    const deadline = performance.now() + JOB_MS;
    return names.map((name) => {
      const found = this.latest(name);
      const affordable = found && (found.frame.length < 256 || performance.now() < deadline);
      return affordable ? firstOf(found.frame, found.channel) : null;
    });
  }

  async answer({ channel: name, series }: z.output<typeof valueQuery>, ration: Ration): Promise<ValueView> {
    const large = (this.channels.states.get(name)?.bytes ?? 0) > QUICK_BYTES;
    const view = await (large ? this.largeValues : ration).run(`value ${name}`, () => this.view(name));
    if (series === "false" || view.type === "string" || Array.isArray(view.value)) return view;
    return { ...view, series: await this.wholeRings.run(name, () => this.series(name)) };
  }

  private async view(name: string): Promise<ValueView> {
    const state = this.channels.states.get(name);
    if (this.channels.states.size === 0) throw new UserError("No channel has come since the buffer was started.");
    if (!state) throw new UserError(`The stream has no channel ${quote(name)}. /channels lists them.`);
    const found = this.latest(name);
    if (!found)
      throw new UserError(`${quote(name)} ${state.seenAt ? "has no value in the ring" : "has not had a value"}.`);
    try {
      return {
        name,
        type: found.channel.type,
        pulse_id: found.pulseId,
        ...(await previewOf(found.frame, found.channel)),
      };
    } catch (error) {
      throw error instanceof FormatError ? new UserError(`Cannot show ${quote(name)}: ${error.message}.`) : error;
    }
  }

  /** A scalar's values in the ring, since the ids last started again. */
  private async series(name: string): Promise<Series> {
    const { messages } = this;
    const epoch = messages.chronicle.legs.saved.legs.at(-1);
    const since = Math.max(messages.ring.oldest?.arrival ?? 0, epoch?.since ?? 0);
    const columns = new Columns([literally(name)]);
    const reader = new RangeReader(
      messages,
      columns,
      { time: since, byArrival: true },
      { time: messages.now(), byArrival: true },
    );
    const [ids, numbers]: [number[], (number | bigint)[]] = [[], []];
    for await (const rows of reader.read()) {
      for (const { pulseId, values } of rows) {
        const value = values[0];
        if (typeof value !== "number" && typeof value !== "bigint") continue;
        ids.push(pulseId);
        numbers.push(value);
      }
      await takeTurn();
    }
    return seriesOf(ids, numbers);
  }

  private latest(name: string): Found | null {
    const state = this.channels.states.get(name);
    return (state && this.inRing(state)) ?? this.kept.get(name) ?? null;
  }

  private forget(name: string): void {
    this.keptBytes -= this.kept.get(name)?.frame.length ?? 0;
    this.kept.delete(name);
  }

  private inRing({ seq, frame, channel }: ChannelState): Found | null {
    const entry = this.messages.ring.from(seq);
    return entry?.seq === seq ? { frame: this.frameOf(entry, frame), channel, pulseId: entry.pulseId } : null;
  }

  private frameOf(entry: Entry, frame: number): Buffer {
    if (frame === valueFrame({ kind: "array" }, 0)) return arrayContent(entry);
    if (this.indexed !== entry) this.index.load(entry.packed);
    this.indexed = entry;
    return this.index.frame(frame);
  }
}
