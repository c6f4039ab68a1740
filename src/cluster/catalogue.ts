// The catalogue: a key-value bucket in which each buffer keeps an entry on its stream up to date.
// The key `buffer.NAME.ID` has the state of one buffer, and `channels.NAME` the stream's channels, as deflated JSON.
import { createHash } from "node:crypto";
import { deflateSync, inflateSync } from "node:zlib";
import type { KV } from "@nats-io/kv";
import * as z from "zod";
import { type Point, PULSE_MS } from "../request/range.js";
import { stepSchema } from "../system/clock-settings.js";
import { type Cluster, REQUEST_MS } from "./connect.js";

const BUCKET = "sf_bsread";
const VERSION = 1;
export const ANNOUNCE_MS = 1000;
/** A buffer that has not renewed its entry for this long counts as dead. */
const DEAD_MS = 8000;

const time = z.number().describe("In milliseconds since the epoch.");
const entrySchema = z.object({
  version: z.literal(VERSION),
  name: z.string(),
  /** Where writers reach it. */
  address: z.string(),
  replay_port: z.int().nullable(),
  /** As the buffer itself has it, by which it is known to be the right one. */
  output_port: z.int(),
  state: z.enum(["receiving", "silent", "disconnected", "stopped"]),
  rate: z.number(),
  oldest_pulse_id: z.number().nullable(),
  newest_pulse_id: z.number().nullable(),
  oldest_time: time.nullable(),
  last_outage: z.object({ since: time, until: time.nullable(), cause: z.string() }).nullable(),
  mode: z.enum(["pull", "sub"]).default("pull"),
  /** The buffer's own log, if it has one. All that had reached the buffer by the time `through` is in it. */
  log: z.object({ through: time }).nullable().default(null),
  /** The same time for a buffer of 0.2.0, which writes to a log that it shares with its twins. Null for any other. */
  published_through: time.nullable(),
  /** The last steps of its host's clock, oldest first. */
  clock_steps: z.array(stepSchema).readonly().default([]),
});
const channelsSchema = z.object({ version: z.literal(VERSION), channels: z.array(z.string()) });

export type Announcement = Omit<z.output<typeof entrySchema>, "version">;
export type BufferEntry = Announcement & { id: string; alive: boolean; announced: number };

export interface StreamEntry {
  name: string;
  /** The living first. */
  buffers: BufferEntry[];
  channels: string[];
  /** The addresses of its buffers that are known to be on different sources. Empty if all is well. */
  rivals: string[];
}

/** Names a buffer's entry and its log. It stays the same when the buffer restarts. */
export const bufferId = (address: string): string => createHash("sha256").update(address).digest("hex").slice(0, 16);

/**
 * False if the buffer had ended before `start`, so that neither it nor its log has anything of a range from there.
 * A dead buffer may have gone on for a few seconds after its last entry.
 */
export function canHave({ alive, state, newest_pulse_id, announced }: BufferEntry, start: Point): boolean {
  if (alive) return true;
  const unannouncedMs = state === "stopped" ? 0 : DEAD_MS;
  if ("moment" in start) return start.moment.wall <= announced + unannouncedMs;
  return newest_pulse_id === null || start.pulseId <= newest_pulse_id + unannouncedMs / PULSE_MS;
}

export class CatalogueWriter {
  private constructor(private readonly bucket: KV) {}

  static async open({ nats, client, replicas }: Cluster, wanted = replicas): Promise<CatalogueWriter> {
    // A direct read may be answered by a replica that lags.
    return new CatalogueWriter(
      await new nats.Kvm(client).create(BUCKET, { replicas: wanted, history: 1, allow_direct: false }),
    );
  }

  async announce(entry: Announcement): Promise<void> {
    const id = bufferId(entry.address);
    await this.bucket.put(`buffer.${entry.name}.${id}`, JSON.stringify({ version: VERSION, ...entry }));
  }

  async announceChannels(name: string, channels: readonly string[]): Promise<void> {
    await this.bucket.put(`channels.${name}`, deflateSync(JSON.stringify({ version: VERSION, channels })));
  }
}

/** An entry that is damaged, or of a later version, is passed over. */
function parsed<T>(schema: z.ZodType<T>, bytes: () => Uint8Array): T | undefined {
  try {
    return schema.parse(JSON.parse(Buffer.from(bytes()).toString()));
  } catch {
    return undefined;
  }
}

/** All streams with their channels, or with a `name`, that one without them. */
export async function readCatalogue({ client, nats }: Cluster, name?: string): Promise<StreamEntry[]> {
  const streams = new Map<string, StreamEntry>();
  const streamOf = (key: string): StreamEntry => {
    if (!streams.has(key)) streams.set(key, { name: key, buffers: [], channels: [], rivals: [] });
    return streams.get(key) as StreamEntry;
  };
  try {
    const filter_subjects = `$KV.${BUCKET}.${name ? `buffer.${name}.*` : ">"}`;
    const consumer = await client.consumers.get(`KV_${BUCKET}`, {
      filter_subjects,
      deliver_policy: nats.DeliverPolicy.LastPerSubject,
      inactive_threshold: REQUEST_MS,
    });
    let left = (await consumer.info(true)).num_pending;
    const messages = left > 0 ? await consumer.fetch({ max_messages: left, expires: REQUEST_MS }) : [];
    for await (const { subject, data, info } of messages) {
      const [, , kind, key] = subject.split(".");
      const announced = info.timestampNanos / 1e6;
      const entry = kind === "buffer" && parsed(entrySchema, () => data);
      if (entry)
        streamOf(key).buffers.push({
          ...entry,
          id: bufferId(entry.address),
          announced,
          alive: entry.state !== "stopped" && Date.now() - announced < DEAD_MS,
        });
      if (kind === "channels") streamOf(key).channels = parsed(channelsSchema, () => inflateSync(data))?.channels ?? [];
      left--;
    }
    void consumer.delete().catch(() => {});
    if (left > 0) throw new Error("the catalogue was not read to its end");
  } catch (error) {
    if (!/stream not found/i.test(String(error))) throw error;
  }
  for (const { buffers } of streams.values())
    buffers.sort((a, b) => Number(b.alive) - Number(a.alive) || b.announced - a.announced);
  return [...streams.values()].filter(({ buffers }) => buffers.length > 0).sort((a, b) => a.name.localeCompare(b.name));
}
