// Notes when each channel last had data. It looks at the lengths of the frames, and never into them.
import type { Channel } from "../../bsread/channel.js";
import { MAX_CHANNELS } from "../../bsread/limits.js";
import { type Message, valueFrame } from "../../bsread/message.js";
import { frameLength } from "../../bsread/packed.js";

const RATE_SECONDS = 5;
/** A channel that the stream no longer lists is forgotten after this long. */
const FORGET_MS = 600_000;

export interface ChannelState {
  /** The definition that last came with a value; else the first that was listed. */
  channel: Channel;
  /** How many messages listed it, and how many of those had a value. */
  listed: number;
  values: number;
  listedAt: number;
  /** In milliseconds since the epoch. */
  seenAt: number | null;
  rate: number;
  sampledValues: number;
}

export class ChannelWatch {
  readonly states = new Map<string, ChannelState>();
  private bindings = new WeakMap<readonly Channel[], (ChannelState | undefined)[]>();
  private sampledAt = performance.now();
  private samples = 0;

  add(message: Message): void {
    const states = this.bindings.get(message.channels) ?? this.bind(message.channels);
    const now = Date.now();
    for (let index = 0; index < states.length; index++) {
      const state = states[index];
      if (!state) continue;
      state.listed++;
      state.listedAt = now;
      if (frameLength(message.packed, valueFrame(message, index)) === 0) continue;
      state.values++;
      state.seenAt = now;
      state.channel = message.channels[index];
    }
  }

  /** Call it once a second. Rates are taken over several, for the slow channels' sake, once there are as many. */
  sample(): void {
    const now = performance.now();
    const windowEnds = ++this.samples % RATE_SECONDS === 0;
    if (!windowEnds && this.samples > RATE_SECONDS) return;
    for (const [name, state] of this.states) {
      state.rate = Math.round((10_000 * (state.values - state.sampledValues)) / (now - this.sampledAt)) / 10;
      if (windowEnds) state.sampledValues = state.values;
      if (Date.now() - state.listedAt < FORGET_MS) continue;
      this.states.delete(name);
      this.bindings = new WeakMap();
    }
    if (windowEnds) this.sampledAt = now;
  }

  private bind(channels: readonly Channel[]): (ChannelState | undefined)[] {
    const states = channels.map((channel) => {
      if (!this.states.has(channel.name) && this.states.size < 2 * MAX_CHANNELS) {
        this.states.set(channel.name, {
          channel,
          listed: 0,
          values: 0,
          listedAt: 0,
          seenAt: null,
          rate: 0,
          sampledValues: 0,
        });
      }
      return this.states.get(channel.name);
    });
    this.bindings.set(channels, states);
    return states;
  }
}
