// What a buffer says of itself: to whoever asks on its replay port, and in a cluster's catalogue.
import * as z from "zod";
import { checkedJson } from "../system/checked-json.js";

export const timeSchema = z.number().describe("In milliseconds since the epoch.");
const useSchema = z.object({ bytes: z.number(), limit: z.number().nullable() });

/** A key that has a default is one that 0.2.0 does not announce. */
export const conditionSchema = z.object({
  state: z.enum(["receiving", "silent", "disconnected", "stopped"]),
  /** Null if it is not known. */
  rate: z.number().nullable(),
  oldest_pulse_id: z.number().nullable(),
  newest_pulse_id: z.number().nullable(),
  oldest_time: timeSchema.nullable(),
  last_outage: z.object({ since: timeSchema, until: timeSchema.nullable(), cause: z.string() }).nullable(),
  /** See source-names.ts. */
  source_names: z.array(z.string()).readonly().default([]),
  software_version: z.string().nullable().default(null),
  /** What its ring holds. */
  memory: useSchema.nullable().default(null),
  /** What its history holds, if it has one. */
  disk: useSchema.nullable().default(null),
  /** What is wrong with it, although it runs. */
  degraded: z.array(z.string()).readonly().default([]),
  /** A sentence for each other thing that its page warns of, such as a recent hole. */
  warnings: z.array(z.string()).readonly().default([]),
  /** The first of its steady channels that have fallen silent. */
  silent_channels: z.array(z.string()).readonly().default([]),
  /** Changes when its channels do. Null while it knows none. */
  channels_hash: z.string().nullable().default(null),
  /** Whether its history may hold other channels than those that it tells. */
  channels_partial: z.boolean().default(false),
});

const descriptionSchema = conditionSchema.extend({
  type: z.literal("description"),
  /** The stream's name, if the buffer was started from a file of streams. */
  name: z.string().nullable(),
  source: z.string(),
  rest_port: z.int().nullable(),
  /** Left out if the question had their hash. */
  channels: z.array(z.string()).optional(),
});

export type Condition = z.output<typeof conditionSchema>;
export type Description = z.output<typeof descriptionSchema>;

/** Null for anything else. */
export const parseDescription = ([frame]: readonly Buffer[]): Description | null =>
  checkedJson(descriptionSchema, () => frame);
