// What the catalogue stores, and under which keys. See docs/developers/cluster-format.md.
import { deflateSync, inflateSync } from "node:zlib";
import * as z from "zod";
import { Bucket } from "../../cluster/bucket.js";
import type { Cluster } from "../../cluster/connect.js";
import { checkedJson } from "../../system/checked-json.js";
import { type Announcement, announcementSchema } from "../entries.js";

const VERSION = 1;

/** The catalogue is on the servers' disks. While those are full, buffers announce themselves in a spare in memory. */
export const bucketsOf = (cluster: Cluster): Record<"main" | "spare", Bucket> => ({
  main: new Bucket(cluster, "sf_bsread", "file"),
  spare: new Bucket(cluster, "sf_bsread_spare", "memory"),
});

export const entryKey = (name: string, id: string): string => `buffer.${name}.${id}`;
/** Without an id, the key that a stream's buffers of 0.2.0 share. */
export const channelsKey = (name: string, id?: string): string => `channels.${name}${id ? `.${id}` : ""}`;

const entrySchema = announcementSchema.extend({ version: z.literal(VERSION) });
const channelsSchema = z.object({ version: z.literal(VERSION), channels: z.array(z.string()) });

export const encodeEntry = (entry: Announcement): string => JSON.stringify({ version: VERSION, ...entry });

export const encodeChannels = (channels: readonly string[]): Buffer =>
  deflateSync(JSON.stringify({ version: VERSION, channels }));

/** Null if it is damaged, or of a later version. */
export const decodeEntry = (bytes: Uint8Array): Announcement | null =>
  checkedJson(entrySchema, () => Buffer.from(bytes));

/** Null if it is damaged, or of a later version. */
export const decodeChannels = (bytes: Uint8Array): string[] | null =>
  checkedJson(channelsSchema, () => inflateSync(bytes))?.channels ?? null;
