// The names of all channels that the backlog may hold, by which a catalogue finds the stream for a range in the past.
// With a history they are noted there, and so outlast a restart.
import * as z from "zod";
import { MAX_CHANNELS } from "../../bsread/limits.js";
import { isPlaceholder, type Message } from "../../bsread/message.js";
import type { Backlog } from "../backlog.js";
import type { ChannelWatch } from "./channel-watch.js";

/** A new name is noted at once, unless the source makes them up faster than this. */
const SAVES_A_SECOND = 10;
/** A write that has failed is made good after this long. */
const SAVE_AGAIN_SECONDS = 600;

const savedSchema = z.object({
  current: z.array(z.string()),
  former: z.array(z.tuple([z.string(), z.number()])),
  unknown_through: z.number(),
});

export class Roster {
  private current: readonly string[] = [];
  /** The channels that the stream no longer lists, each with a seq after which no message has it. Oldest first. */
  private readonly former = new Map<string, number>();
  /** The messages up to this seq may have other channels. */
  private unknownThrough = -1;
  private header: Message["channels"] | null = null;
  private saves = 0;
  private seconds = 0;

  private constructor(
    private readonly messages: Backlog,
    private readonly watch: ChannelWatch,
  ) {}

  static async restore(messages: Backlog, watch: ChannelWatch): Promise<Roster> {
    const roster = new Roster(messages, watch);
    const newest = messages.history?.newest?.seq;
    if (newest === undefined) return roster;
    const found = await messages.history?.notes.channels.read();
    const saved = found?.state === "sound" ? savedSchema.safeParse(found.content).data : undefined;
    roster.unknownThrough = saved?.unknown_through ?? newest;
    for (const [name, seq] of saved?.former ?? []) roster.former.set(name, seq);
    for (const name of saved?.current ?? []) roster.former.set(name, newest);
    roster.trim();
    return roster;
  }

  get names(): string[] {
    return [...this.current, ...this.former.keys()];
  }

  /** Whether the backlog may have more, as a history of an earlier release may. */
  get partial(): boolean {
    return this.unknownThrough >= this.messages.oldest;
  }

  /** Call it after the watch has had the message. */
  add(message: Message): void {
    if (message.channels === this.header || isPlaceholder(message)) return;
    this.header = message.channels;
    this.follow();
  }

  /** Call it once a second, after the watch. */
  sample(): void {
    const due = this.saves > SAVES_A_SECOND || ++this.seconds % SAVE_AGAIN_SECONDS === 0;
    this.saves = 0;
    this.header = null;
    this.follow();
    this.trim();
    if (due) this.save();
  }

  save(): void {
    const { current, former, unknownThrough } = this;
    this.messages.history?.notes.channels.write({ current, former: [...former], unknown_through: unknownThrough });
  }

  /** Between two calls, the watch has either learnt names or forgotten some. */
  private follow(): void {
    const { states } = this.watch;
    if (states.size === this.current.length) return;
    for (const name of this.current) if (!states.has(name)) this.former.set(name, this.messages.end.seq - 1);
    this.current = [...states.keys()];
    for (const name of this.current) this.former.delete(name);
    if (++this.saves <= SAVES_A_SECOND) this.save();
  }

  private trim(): void {
    const { oldest } = this.messages;
    for (const [name, seq] of this.former) {
      if (seq >= oldest && this.former.size <= MAX_CHANNELS) break;
      this.former.delete(name);
      if (seq >= oldest) this.unknownThrough = Math.max(this.unknownThrough, seq);
    }
  }
}
