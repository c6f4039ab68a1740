// Keeps the buffer's entry in the cluster's catalogue up to date, and reads those of its namesakes.
import { setTimeout as sleep } from "node:timers/promises";
import { type Announcement, type BufferEntry, hashOfChannels } from "../../catalogue/entries.js";
import { forgetLongGone } from "../../catalogue/nats/forget.js";
import { ANNOUNCE_MS, readCatalogue } from "../../catalogue/nats/read.js";
import { CatalogueWriter } from "../../catalogue/nats/writer.js";
import { AccessError, type Cluster } from "../../cluster/connect.js";
import { messageOf } from "../../system/errors.js";
import type { Log } from "../../system/log.js";
import { conditionOf } from "../status/description.js";
import type { BufferState } from "../status/views.js";
import { Namesakes } from "./namesakes.js";

const COMPARE_MS = 2000;
const MEND_MS = 5000;
const CLEAR_AWAY_MS = 3_600_000;

export type Whereabouts = Pick<Announcement, "name" | "address" | "output_port" | "replay_port" | "rest_port" | "mode">;

export class Announcer {
  /** Why the entry is not being renewed. Null while all is well. */
  trouble: string | null = "not connected yet";
  /** The other buffers of this name, as they were last read. Null until they are. */
  others: readonly BufferEntry[] | null = null;
  private catalogue: CatalogueWriter | null = null;
  private renewal: Promise<void> = Promise.resolve();
  private channels: readonly string[] = [];
  /** The highest pulse id, or -1 if there was none. */
  private highest = -1;
  /** The same from before a restart. Null until the entry has been read. */
  private highestBefore: number | null = null;
  private readonly namesakes: Namesakes;
  private stopped = false;

  constructor(
    private readonly connect: () => Promise<Cluster>,
    readonly whereabouts: Whereabouts,
    private readonly buffer: BufferState,
    private readonly log: Log,
  ) {
    this.namesakes = new Namesakes(buffer.messages);
    void this.run();
    void this.repeat(COMPARE_MS, (catalogue) => this.compare(catalogue));
    void this.repeat(MEND_MS, (catalogue) => catalogue.mend());
    void this.repeat(CLEAR_AWAY_MS, ({ cluster }) => forgetLongGone(cluster, whereabouts.name));
  }

  /** The addresses of the buffers that have this one's name and another source. */
  get rivals(): string[] {
    return [...this.namesakes.rivals.keys()];
  }

  /** Says in the catalogue that the buffer has stopped. */
  async finish(): Promise<void> {
    this.stopped = true;
    await this.renewal.catch(() => {});
    if (this.catalogue) await this.renew(this.catalogue).catch(() => {});
  }

  private async run(): Promise<void> {
    const { name, address } = this.whereabouts;
    const pause = (): number => (this.trouble === null && this.channels.length > 0 ? ANNOUNCE_MS : ANNOUNCE_MS / 4);
    for (; !this.stopped; await sleep(pause())) {
      try {
        const cluster = await this.connect();
        if (this.catalogue?.cluster !== cluster) this.catalogue = new CatalogueWriter(cluster, name, address);
        this.renewal = cluster.node.watch(this.renew(this.catalogue));
        await this.renewal;
        if (this.trouble !== null) this.log.info(`Announced in the cluster as ${name}.`);
        this.trouble = null;
      } catch (error) {
        this.complain(error);
      }
    }
  }

  private complain(error: unknown): void {
    const isNew = this.trouble !== messageOf(error);
    this.trouble = messageOf(error);
    const text = `Cannot announce the stream in the cluster: ${this.trouble}.`;
    if (!(error instanceof AccessError)) this.log.warnSometimes("catalogue", `${text} Trying again.`);
    else if (isNew) this.log.error(`${text} The buffer goes on without the cluster. Correct this, and restart it.`);
  }

  private async renew(catalogue: CatalogueWriter): Promise<void> {
    this.highestBefore ??= await this.readHighest(catalogue.cluster).catch(() => null);
    for (const { high } of this.buffer.messages.chronicle.legs.saved.legs) this.highest = Math.max(this.highest, high);
    this.channels = this.buffer.roster.names.sort();
    this.namesakes.sample();
    await catalogue.announce(this.entry(), this.channels);
    if (catalogue.inSpare)
      this.log.warnSometimes("spare", "The servers' disks are full, so the stream is announced in their memory only.");
  }

  private async readHighest(cluster: Cluster): Promise<number> {
    const before = (await this.entries(cluster)).find(({ address }) => address === this.whereabouts.address);
    return before?.highest_pulse_id ?? before?.newest_pulse_id ?? -1;
  }

  private async entries(cluster: Cluster): Promise<BufferEntry[]> {
    return (await readCatalogue(cluster, this.whereabouts.name))[0]?.buffers ?? [];
  }

  /** For work that can wait for its next turn if it fails, and must not hold up the renewals. */
  private async repeat(everyMs: number, work: (catalogue: CatalogueWriter) => Promise<void>): Promise<void> {
    for (await sleep(everyMs); !this.stopped; await sleep(everyMs)) {
      if (!this.catalogue || this.trouble !== null) continue;
      await work(this.catalogue).catch((error: unknown) => this.log.debug(`In the catalogue: ${messageOf(error)}.`));
    }
  }

  private async compare(catalogue: CatalogueWriter): Promise<void> {
    const { address, name } = this.whereabouts;
    const { channels, namesakes, rivals: before } = this;
    this.others = (await this.entries(catalogue.cluster)).filter((other) => other.address !== address);
    const living = this.others.filter((other) => other.alive);
    const ownHash = hashOfChannels(channels);
    const channelsOf = async ({ id, channels_hash }: BufferEntry): Promise<readonly string[]> => {
      if (channels_hash === ownHash) return channels;
      return channels_hash === null ? [] : ((await catalogue.channelsOf(id)) ?? []);
    };
    const others = await Promise.all(living.map(async (other) => ({ ...other, channels: await channelsOf(other) })));
    namesakes.compare(others, { address, channels }, performance.now());
    for (const [rival, reason] of namesakes.rivals) {
      if (!before.includes(rival))
        this.log.warn(
          `${rival} has this stream's name and another source: ${reason}. No file of ${name} will be complete until one of the two gets another source or name.`,
        );
    }
    if (before.length > 0 && namesakes.rivals.size === 0)
      this.log.info(`No other source has the name ${name} any more.`);
  }

  private entry(): Announcement {
    const { messages, cluster } = this.buffer;
    const { clock } = messages;
    const through = cluster?.publisher?.publishedThrough ?? null;
    const highest = Math.max(this.highest, this.highestBefore ?? -1, messages.ring.newest?.pulseId ?? -1);
    return {
      ...this.whereabouts,
      ...conditionOf(this.buffer, this.channels, true),
      ...(this.stopped && { state: "stopped" }),
      highest_pulse_id: highest < 0 ? null : highest,
      log: through === null ? null : { through: through && clock.shownAt(through) },
      published_through: null,
      clock_steps: clock.steps,
      samples: this.namesakes.samples,
      rivals: this.namesakes.found,
    };
  }
}
