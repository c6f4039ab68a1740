// Keeps the buffer's entry in the cluster's catalogue up to date.
import { setTimeout as sleep } from "node:timers/promises";
import { ANNOUNCE_MS, type Announcement, CatalogueWriter } from "../../cluster/catalogue.js";
import type { Cluster } from "../../cluster/connect.js";
import { messageOf } from "../../system/errors.js";
import type { Log } from "../../system/log.js";
import { type BufferState, outagesOf } from "../status/views.js";

export type Whereabouts = Pick<Announcement, "name" | "address" | "output_port" | "replay_port" | "mode">;

export class Announcer {
  /** Why the entry is not being renewed. Null while all is well. */
  trouble: string | null = "not connected yet";
  private catalogue: CatalogueWriter | null = null;
  private told = "";
  private stopped = false;

  constructor(
    private readonly connect: () => Promise<Cluster>,
    private readonly whereabouts: Whereabouts,
    private readonly replicas: number | undefined,
    private readonly buffer: BufferState,
    private readonly log: Log,
  ) {
    void this.run();
  }

  /** Says in the catalogue that the buffer has stopped. */
  async finish(): Promise<void> {
    this.stopped = true;
    await this.catalogue?.announce(this.entry()).catch(() => {});
  }

  private async run(): Promise<void> {
    for (; !this.stopped; await sleep(this.trouble === null && this.told ? ANNOUNCE_MS : ANNOUNCE_MS / 4)) {
      try {
        this.catalogue ??= await CatalogueWriter.open(await this.connect(), this.replicas);
        const channels = [...this.buffer.channels.states.keys()].sort();
        const text = channels.join("\n");
        // Until the stream's first message, the channels that were announced before stay.
        if (channels.length > 0 && text !== this.told)
          await this.catalogue.announceChannels(this.whereabouts.name, channels);
        this.told = text;
        await this.catalogue.announce(this.entry());
        if (this.trouble !== null) this.log.info(`Announced in the cluster as ${this.whereabouts.name}.`);
        this.trouble = null;
      } catch (error) {
        this.catalogue = null;
        this.told = "";
        this.trouble = messageOf(error);
        this.log.warnSometimes(
          "catalogue",
          `Cannot announce the stream in the cluster: ${this.trouble}. Trying again.`,
        );
      }
    }
  }

  private entry(): Announcement {
    const { stream, messages, cluster } = this.buffer;
    const oldest = messages.history?.oldest ?? messages.ring.oldest;
    const { clock } = messages;
    const through = cluster?.publisher?.publishedThrough ?? null;
    return {
      ...this.whereabouts,
      state: this.stopped ? "stopped" : stream.state,
      rate: stream.rate.perSecond(),
      oldest_pulse_id: oldest?.pulseId ?? null,
      newest_pulse_id: messages.ring.newest?.pulseId ?? null,
      oldest_time: oldest?.arrival === undefined ? null : clock.wallAt(oldest.arrival),
      last_outage: outagesOf(this.buffer)[0] ?? null,
      log: through === null ? null : { through: through && clock.shownAt(through) },
      published_through: null,
      clock_steps: clock.steps,
    };
  }
}
