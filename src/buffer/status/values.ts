// Finds the channels' values in the ring for whoever looks at them. Nothing is decoded unless it is asked for.
import * as z from "zod";
import { type Channel, FormatError, quote } from "../../bsread/channel.js";
import { arrayContent, MessageParser, valueFrame } from "../../bsread/message.js";
import { FrameIndex, frameCount, frameLength, type Packed } from "../../bsread/packed.js";
import { UserError } from "../../system/errors.js";
import type { Backlog } from "../backlog.js";
import type { Entry } from "../entry.js";
import type { ChannelState, ChannelWatch } from "./channel-watch.js";
import { type Element, previewOf } from "./preview.js";

/** How long one request may go on decoding. What it has not reached by then is left out. */
const JOB_MS = 25;
const MAX_SERIES = 1000;
const FIRST_ELEMENTS = 3;
/** The last value of a channel that has paused this long is copied, as the ring may drop it before the next comes. */
const PAUSE_MS = 300;
const KEPT_BYTES = { each: 64 * 1024, all: 16 * 2 ** 20 };

export const element = z.union([z.number(), z.string()]);
export const valueSchema = z.object({
  name: z.string(),
  type: z.string(),
  shape: z.array(z.int()).describe("Slowest dimension first."),
  pulse_id: z.number(),
  reduced_by: z.int().describe("How many elements, along each dimension, stand behind one of value."),
  value: z.union([element, z.array(element), z.array(z.array(element))]),
  series: z
    .object({ pulse_ids: z.array(z.number()), values: z.array(element) })
    .optional()
    .describe("A scalar's values over the ring, thinned out to 1,000."),
});
export type ValueView = z.output<typeof valueSchema>;

type Found = { frame: Buffer; channel: Channel; pulseId: number };

export class Values {
  private readonly parser = new MessageParser();
  private readonly index = new FrameIndex();
  private indexed: Entry | null = null;
  private readonly kept = new Map<string, Found & { seq: number }>();
  private keptBytes = 0;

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
      return affordable ? firstOf(found) : null;
    });
  }

  view(name: string): ValueView {
    const state = this.channels.states.get(name);
    if (!state) throw new UserError(`The stream has no channel ${quote(name)}. /channels lists them.`);
    const found = this.latest(name);
    if (!found)
      throw new UserError(`${quote(name)} ${state.seenAt ? "has no value in the ring" : "has not had a value"}.`);
    try {
      const { type } = found.channel;
      const preview = previewOf(found.frame, found.channel);
      const scalar = type !== "string" && !Array.isArray(preview.value);
      return { name, type, pulse_id: found.pulseId, ...preview, ...(scalar && { series: this.series(name) }) };
    } catch (error) {
      throw error instanceof FormatError ? new UserError(`Cannot show ${quote(name)}: ${error.message}.`) : error;
    }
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

  /** Goes back from the newest message, over the newest epoch, and takes at most one value from each stretch. */
  private series(name: string): NonNullable<ValueView["series"]> {
    const { ring, chronicle } = this.messages;
    const deadline = performance.now() + JOB_MS;
    const [ids, values]: [number[], Element[]] = [[], []];
    const locate = this.locator(name);
    const newest = ring.newest as Entry;
    // Finding a frame takes longer the more frames there are before it.
    const stretch = Math.ceil(ring.length / Math.min(MAX_SERIES, 4e6 / frameCount(newest.packed)));
    const epoch = chronicle.legs.legOf(newest.seq)?.epoch;
    for (let seq = newest.seq; seq >= this.messages.oldestInRing && performance.now() < deadline; seq--) {
      const entry = ring.from(seq) as Entry;
      const place = locate(entry.packed);
      if (!place || frameLength(entry.packed, place.frame) === 0 || chronicle.legs.isStray(seq)) continue;
      if (epoch !== undefined && (chronicle.legs.legOf(seq)?.epoch ?? epoch) !== epoch) break;
      const value = firstOf({ frame: this.frameOf(entry, place.frame), channel: place.channel });
      if (value === null || Array.isArray(value) || entry.pulseId >= (ids.at(-1) ?? Infinity)) continue;
      ids.push(entry.pulseId);
      values.push(value);
      seq -= seq % stretch;
    }
    return { pulse_ids: ids.reverse(), values: values.reverse() };
  }

  /** Where a channel lies in a message. That is looked up once for each data header. */
  private locator(name: string): (packed: Packed) => { frame: number; channel: Channel } | null {
    const places = new Map<Buffer, { frame: number; channel: Channel } | null>();
    return (packed) => {
      if (!places.has(packed[1])) {
        // The parser takes a data header over, so it gets a copy.
        const message = this.parser.parse(packed.with(1, Buffer.from(packed[1])));
        const at = message?.channels.findIndex((channel) => channel.name === name) ?? -1;
        places.set(
          packed[1],
          message && at >= 0 ? { frame: valueFrame(message, at), channel: message.channels[at] } : null,
        );
      }
      return places.get(packed[1]) ?? null;
    };
  }
}

/** A scalar or a text, or the first elements of an array. Null if it cannot be decoded. */
function firstOf({ frame, channel }: Omit<Found, "pulseId">): Element | Element[] | null {
  try {
    return previewOf(frame, channel, FIRST_ELEMENTS).value as Element | Element[];
  } catch (error) {
    if (error instanceof FormatError) return null;
    throw error;
  }
}
