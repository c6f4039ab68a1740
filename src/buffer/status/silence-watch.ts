// Finds the steady channels that have fallen silent or vanished from the data header, and logs them.
import { spanOf } from "../../account/id-set.js";
import { judgeChannel } from "../../account/judge.js";
import { Presence } from "../../account/presence.js";
import { isPlaceholder, type Message } from "../../bsread/message.js";
import { plural } from "../../system/format.js";
import type { Log } from "../../system/log.js";
import { areRelated } from "../../timeline/legs.js";
import { type ChannelState, type ChannelWatch, someOf } from "./channel-watch.js";

/** A channel is silent once this many values in a row have not come. */
const MISSED_VALUES = 5;
/** Ids that stay far from the others for this many messages are no strays, and the record begins afresh with them. */
const AWAY_MESSAGES = 16;
const KEPT_SHEETS = 16;
/** The intake waits while channels are judged. Those for which this is too short have their turn a second later. */
const JUDGING_MS = 10;
/** A channel without a cadence is given at least this long, and longer if a single value is all that is known of it. */
const PATIENCE_MS = { several: 5000, single: 60_000 };

export class SilenceWatch {
  /** By name, the seq of each one's last value. */
  private readonly silent = new Map<string, number>();
  private presence = new Presence();
  /** The seq at which each channel was last judged. It is judged again when its silence has doubled. */
  private readonly judgedAt = new WeakMap<ChannelState, number>();
  private readonly steady = new WeakSet<ChannelState>();
  /** The highest id, and how many messages in a row have lain far from it. */
  private line = { high: 0, away: AWAY_MESSAGES };
  private seqs = { newest: -1, sampled: -1 };

  constructor(
    private readonly channels: ChannelWatch,
    private readonly log: Log,
  ) {}

  get names(): string[] {
    return [...this.silent.keys()];
  }

  /** Whether a steady channel has fallen silent, and has had no value since. */
  has({ channel, seq }: ChannelState): boolean {
    return this.silent.get(channel.name) === seq;
  }

  /** Whether a channel that is not steady has let its rate fall to 0. Nothing is due of it, so this is not logged. */
  staysAway(state: ChannelState): boolean {
    const waitedMs = performance.now() - (state.seenAt ?? 0);
    const overdue = waitedMs > PATIENCE_MS[state.values > 1 ? "several" : "single"];
    return overdue && !this.steady.has(state) && state.rate.perSecond() === 0;
  }

  add(message: Message, seq: number): void {
    if (isPlaceholder(message)) return;
    const { line } = this;
    const { pulseId } = message;
    if (areRelated(pulseId, line.high) && line.high > 0) this.line = { high: Math.max(line.high, pulseId), away: 0 };
    else if (++line.away <= AWAY_MESSAGES) return;
    else [this.line, this.presence] = [{ high: pulseId, away: 0 }, new Presence()];
    this.presence.add(message, message.channels);
    this.seqs.newest = seq;
  }

  /** Call it once a second. */
  sample(): void {
    const { states } = this.channels;
    const { newest, sampled } = this.seqs;
    this.seqs.sampled = newest;
    this.presence.forget(KEPT_SHEETS);
    const over = this.names.filter((name) => states.get(name)?.seq !== this.silent.get(name));
    for (const name of over) this.silent.delete(name);
    this.tell(
      "info",
      over.filter((name) => states.has(name)),
      "back",
    );
    const suspects = [...states].filter(([name, state]) => {
      const waited = Math.max(MISSED_VALUES, 2 * ((this.judgedAt.get(state) ?? 0) - state.seq));
      return state.values > 0 && state.seq <= sampled && newest - state.seq >= waited && !this.silent.has(name);
    });
    const fallen = suspects.length > 0 ? this.judge(new Map(suspects)) : [];
    const listedAt = fallen.length > 0 ? this.channels.listedAt : 0;
    const isListed = (name: string): boolean => states.get(name)?.listedAt === listedAt;
    this.tell("warn", fallen.filter(isListed), "fell silent");
    this.tell(
      "warn",
      fallen.filter((name) => !isListed(name)),
      "vanished from the data header",
    );
  }

  private judge(suspects: ReadonlyMap<string, ChannelState>): string[] {
    const until = performance.now() + JUDGING_MS;
    const { held, channels } = this.presence.account(true, { picks: (name) => suspects.has(name) });
    const fallen: string[] = [];
    for (const channel of channels) {
      const hole = judgeChannel(channel, held)[0]?.holes.at(-1);
      for (const name of channel.names) {
        const state = suspects.get(name) as ChannelState;
        this.judgedAt.set(state, this.seqs.newest);
        this.steady[channel.cadences.at(-1)?.pattern ? "add" : "delete"](state);
        if (!hole || hole.first < spanOf(channel.held).last || hole.count < MISSED_VALUES) continue;
        this.silent.set(name, state.seq);
        fallen.push(name);
      }
      if (performance.now() > until) break;
    }
    return fallen;
  }

  private tell(level: "info" | "warn", names: readonly string[], what: string): void {
    if (names.length > 0) this.log[level](`${plural(names.length, "steady channel")} ${what}: ${someOf(names)}.`);
  }
}
