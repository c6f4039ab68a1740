// What the catalogue stores, and under which keys. docs/cluster.md describes the format.
import { createHash } from "node:crypto";
import { deflateSync, inflateSync } from "node:zlib";
import * as z from "zod";
import { stepSchema } from "../system/clock-settings.js";
import { Bucket } from "./bucket.js";
import type { Cluster } from "./connect.js";

const VERSION = 1;

/** The catalogue is on the servers' disks. While those are full, buffers announce themselves in a spare in memory. */
export const bucketsOf = (cluster: Cluster): Record<"main" | "spare", Bucket> => ({
  main: new Bucket(cluster, "sf_bsread", "file"),
  spare: new Bucket(cluster, "sf_bsread_spare", "memory"),
});

export const shortHash = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 16);

export const entryKey = (name: string, id: string): string => `buffer.${name}.${id}`;
/** Without an id, the key that a stream's buffers of 0.2.0 share. */
export const channelsKey = (name: string, id?: string): string => `channels.${name}${id ? `.${id}` : ""}`;

const time = z.number().describe("In milliseconds since the epoch.");
const sampleSchema = z.object({ pulse_id: z.number(), checksum: z.number(), time });
/** A key that has a default is one that 0.2.0 does not write. */
const entrySchema = z.object({
  version: z.literal(VERSION),
  name: z.string(),
  /** Where writers reach it. */
  address: z.string(),
  replay_port: z.int().nullable(),
  /** As the buffer itself has it, by which it is known to be the right one. */
  output_port: z.int(),
  mode: z.enum(["pull", "sub"]).default("pull"),
  state: z.enum(["receiving", "silent", "disconnected", "stopped"]),
  rate: z.number(),
  oldest_pulse_id: z.number().nullable(),
  newest_pulse_id: z.number().nullable(),
  /** The highest that it has had, also before its restarts and before the ids started again. */
  highest_pulse_id: z.number().nullable().default(null),
  oldest_time: time.nullable(),
  last_outage: z.object({ since: time, until: time.nullable(), cause: z.string() }).nullable(),
  /** The buffer's own log, if it has one. All that had reached the buffer by the time `through` is in it. */
  log: z.object({ through: time }).nullable().default(null),
  /** The same time for a buffer of 0.2.0, which writes to a log that it shares with its twins. Null for any other. */
  published_through: time.nullable(),
  /** The last steps of its host's clock, oldest first. */
  clock_steps: z.array(stepSchema).readonly().default([]),
  /** Changes when its channels do. Null until its first message. */
  channels_hash: z.string().nullable().default(null),
  /** A few of its latest messages, oldest first, by which its twins check that they have the same source. */
  samples: z.array(sampleSchema).readonly().default([]),
  /** The addresses of the buffers of the same name that it has found to be on another source. */
  rivals: z.array(z.string()).readonly().default([]),
});
const channelsSchema = z.object({ version: z.literal(VERSION), channels: z.array(z.string()) });

export type Sample = z.output<typeof sampleSchema>;
export type Announcement = Omit<z.output<typeof entrySchema>, "version">;

function parsed<T>(schema: z.ZodType<T>, bytes: () => Uint8Array): T | null {
  try {
    return schema.parse(JSON.parse(Buffer.from(bytes()).toString()));
  } catch {
    return null;
  }
}

export const encodeEntry = (entry: Announcement): string => JSON.stringify({ version: VERSION, ...entry });

export const encodeChannels = (channels: readonly string[]): Buffer =>
  deflateSync(JSON.stringify({ version: VERSION, channels }));

/** Null if it is damaged, or of a later version. */
export const decodeEntry = (bytes: Uint8Array): Announcement | null => parsed(entrySchema, () => bytes);

/** Null if it is damaged, or of a later version. */
export const decodeChannels = (bytes: Uint8Array): string[] | null =>
  parsed(channelsSchema, () => inflateSync(bytes))?.channels ?? null;
