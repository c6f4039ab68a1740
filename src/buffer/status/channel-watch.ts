// Notes when each channel last had data. It goes by the lengths of the frames, and decodes none.
import { type Channel, canHoldValue, quote } from "../../bsread/channel.js";
import { MAX_CHANNELS } from "../../bsread/limits.js";
import { isPlaceholder, type Message, valueFrame } from "../../bsread/message.js";
import { frameCount, frameLength } from "../../bsread/packed.js";
import { Rate } from "../../system/rate.js";

/** A channel that the stream no longer lists is forgotten once the stream has gone on for this long. */
const FORGET_MS = 600_000;
const NAMED = 10;

/** The first few, for a line of the log. */
export const someOf = (names: readonly string[]): string =>
  names.slice(0, NAMED).map(quote).join(", ") + (names.length > NAMED ? ", …" : "");

export interface ChannelState {
  /** The definition that last came with a value; else the first that was listed. */
  channel: Channel;
  /** How many messages listed it, and how many of those had a value. */
  listed: number;
  values: number;
  /** This and `seenAt` are on the steady clock. */
  listedAt: number;
  seenAt: number | null;
  /** Where its last value lies: the message's seq, and the frame's index and length. */
  seq: number;
  frame: number;
  bytes: number;
  rate: Rate;
  sampledValues: number;
}

export class ChannelWatch {
  private readonly known = new Map<string, ChannelState>();
  /** The latest messages, which all had values for the same channels, and have yet to be counted. */
  private alike: {
    channels: readonly Channel[];
    kind: Message["kind"];
    table: Buffer;
    count: number;
    at: number;
    seq: number;
  } | null = null;
  private bindings = new WeakMap<readonly Channel[], (ChannelState | undefined)[]>();

  get states(): ReadonlyMap<string, ChannelState> {
    this.count();
    return this.known;
  }

  /** When the newest message came, which is the `listedAt` of the channels that it lists. */
  get listedAt(): number {
    return this.alike?.at ?? 0;
  }

  add(message: Message, seq: number, at = performance.now()): void {
    const { kind, channels, packed } = message;
    if (isPlaceholder(message)) return;
    // The lengths of the two headers say nothing of the channels.
    const [start, end] = [kind === "array" ? 8 : 12, 4 + 4 * frameCount(packed)];
    const table = this.alike?.channels === channels ? this.alike.table : null;
    if (!table || packed[0].compare(table, start, table.length, start, end) !== 0) {
      this.count();
      this.alike = { kind, channels, table: Buffer.from(packed[0].subarray(0, end)), count: 0, at: 0, seq };
    }
    const alike = this.alike as NonNullable<typeof this.alike>;
    alike.count++;
    alike.at = at;
    alike.seq = seq;
  }

  private count(): void {
    const { alike } = this;
    if (!alike?.count) return;
    const states = this.bindings.get(alike.channels) ?? this.bind(alike.channels);
    const table = [alike.table];
    for (let index = 0; index < states.length; index++) {
      const state = states[index];
      if (!state) continue;
      state.listed += alike.count;
      state.listedAt = alike.at;
      const frame = valueFrame(alike, index);
      const bytes = frameLength(table, frame);
      if (!canHoldValue(alike.channels[index], bytes)) continue;
      state.seq = alike.seq;
      state.frame = frame;
      state.bytes = bytes;
      state.values += alike.count;
      state.seenAt = alike.at;
      state.channel = alike.channels[index];
    }
    alike.count = 0;
  }

  /** Call it once a second. */
  sample(): void {
    const now = performance.now();
    for (const [name, state] of this.states) {
      if (state.values > state.sampledValues) state.rate.add(state.values - state.sampledValues, state.seenAt ?? now);
      state.sampledValues = state.values;
      if (this.listedAt - state.listedAt < FORGET_MS) continue;
      this.known.delete(name);
      this.bindings = new WeakMap();
    }
  }

  private bind(channels: readonly Channel[]): (ChannelState | undefined)[] {
    const states = channels.map((channel) => {
      if (!this.known.has(channel.name) && this.known.size < 2 * MAX_CHANNELS) {
        this.known.set(channel.name, {
          channel,
          listed: 0,
          values: 0,
          listedAt: 0,
          seenAt: null,
          seq: -1,
          frame: 0,
          bytes: 0,
          rate: new Rate(),
          sampledValues: 0,
        });
      }
      return this.known.get(channel.name);
    });
    this.bindings.set(channels, states);
    return states;
  }
}
