// Writes one buffer's entry and channels to the catalogue, and makes the catalogue if there is none.
import type { Bucket } from "../../cluster/bucket.js";
import { apiCodeOf, type Cluster } from "../../cluster/connect.js";
import { type Announcement, bufferId } from "../entries.js";
import { bucketsOf, channelsKey, decodeChannels, encodeChannels, encodeEntry, entryKey } from "./format.js";

/** The servers' codes for: no node has room, a server's limit is reached, no storage is left, and storing failed. */
const NO_ROOM = new Set<number | undefined>([10005, 10023, 10047, 10077]);
/** Nodes whose disks are full elect no leader for the main bucket. Any other election is over sooner than this. */
const LEADERLESS_MS = 10_000;
/** A buffer that the main bucket refuses notes that under this key of the spare, and then none tries again for a while. */
const REFUSED_KEY = "refused";
const REFUSED_MS = 10_000;

export class CatalogueWriter {
  /** Whether the entry is in the spare, because the servers' disks are full. */
  inSpare = false;
  private readonly main: Bucket;
  private readonly spare: Bucket;
  private readonly id: string;
  /** Where the last entry went, the number of that write, and the channels that went with it. */
  private last: { bucket: Bucket; seq: number; hash: string | null } | null = null;
  private leaderless: { since: number; until: number } | null = null;

  constructor(
    readonly cluster: Cluster,
    private readonly name: string,
    address: string,
  ) {
    ({ main: this.main, spare: this.spare } = bucketsOf(cluster));
    this.id = bufferId(address);
  }

  /** The channels are written only if the entry's `channels_hash` is new. Without one, the earlier ones stay. */
  async announce(entry: Announcement, channels: readonly string[]): Promise<void> {
    const { main, spare, inSpare } = this;
    if (inSpare && (await this.wasRefusedLately())) return this.write(spare, entry, channels);
    try {
      await this.write(main, entry, channels);
    } catch (error) {
      if (!inSpare && !(await this.showsFullDisks(error))) throw error;
      await this.write(spare, entry, channels);
      this.inSpare = true;
      await spare.put(REFUSED_KEY, "1");
      return;
    }
    this.leaderless = null;
    this.inSpare = false;
    // What stays behind in the spare is older than the main bucket's entry, and so does no harm.
    if (inSpare) await this.leaveSpare().catch(() => {});
  }

  /** Call it now and then. It adds the replicas that the catalogue lacks, and notices if our channels have gone. */
  async mend(): Promise<void> {
    const { last } = this;
    if (!last) return;
    if (last.hash && !(await last.bucket.get(channelsKey(this.name, this.id)))) last.hash = null;
    await last.bucket.grow();
  }

  /** The channels of another buffer of this stream. */
  async channelsOf(id: string): Promise<string[] | null> {
    const stored = await this.last?.bucket.get(channelsKey(this.name, id));
    return stored ? decodeChannels(stored.bytes) : null;
  }

  private async write(bucket: Bucket, entry: Announcement, channels: readonly string[]): Promise<void> {
    const before = this.last?.bucket === bucket ? this.last : null;
    const hash = entry.channels_hash;
    this.last = null;
    if (!before) await bucket.make();
    if (hash && hash !== before?.hash) await bucket.put(channelsKey(this.name, this.id), encodeChannels(channels));
    const seq = await bucket.put(entryKey(this.name, this.id), encodeEntry(entry));
    // If the numbers have started again, another buffer has made the bucket anew since our last entry.
    if (before && seq <= before.seq) return this.write(bucket, entry, channels);
    this.last = { bucket, seq, hash };
  }

  private async showsFullDisks(error: unknown): Promise<boolean> {
    if (NO_ROOM.has(apiCodeOf(error))) return true;
    // This is the client's error for a write to a bucket that has no leader.
    if (!(error instanceof Error && error.name === "JetStreamNotEnabled")) return false;
    const now = performance.now();
    const goesOn = this.leaderless && now - this.leaderless.until < LEADERLESS_MS / 2 ? this.leaderless : null;
    this.leaderless = { since: goesOn?.since ?? now, until: now };
    return now - this.leaderless.since >= LEADERLESS_MS || this.wasRefusedLately();
  }

  private async wasRefusedLately(): Promise<boolean> {
    const refusal = await this.spare.get(REFUSED_KEY).catch(() => null);
    return refusal !== null && Date.now() - refusal.time < REFUSED_MS;
  }

  private async leaveSpare(): Promise<void> {
    await this.spare.remove(entryKey(this.name, this.id));
    await this.spare.remove(channelsKey(this.name, this.id));
    if ((await this.spare.list(entryKey("*", "*")))?.keys.length === 0) await this.spare.destroy();
  }
}
