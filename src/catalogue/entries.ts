// What a catalogue knows of a stream and of its buffers, and what follows from that.
import { createHash } from "node:crypto";
import * as z from "zod";
import { stepSchema } from "../system/clock-settings.js";
import { conditionSchema, timeSchema as time } from "../transport/description.js";

/** A buffer that has not been heard of for this long counts as dead. */
export const DEAD_MS = 8000;
/** A stream that was stopped has retired once it has stayed away for longer than a host takes to reboot. */
const RETIRED_MS = 600_000;

const sampleSchema = z.object({ pulse_id: z.number(), checksum: z.number(), time });

/** A key that has a default is one that 0.2.0 does not announce. */
export const announcementSchema = conditionSchema.extend({
  name: z.string(),
  /** Where writers reach it. */
  address: z.string(),
  replay_port: z.int().nullable(),
  /** As the buffer itself has it, by which it is known to be the right one. */
  output_port: z.int(),
  rest_port: z.int().nullable().default(null),
  mode: z.enum(["pull", "sub"]).default("pull"),
  /** The highest that it has had, also before its restarts and before the ids started again. */
  highest_pulse_id: z.number().nullable().default(null),
  /** The buffer's own log, if it has one. All that had reached the buffer by the time `through` is in it. */
  log: z.object({ through: time }).nullable().default(null),
  /** The same time for a buffer of 0.2.0, which writes to a log that it shares with its twins. Null for any other. */
  published_through: time.nullable(),
  /** The last steps of its host's clock, oldest first. */
  clock_steps: z.array(stepSchema).readonly().default([]),
  /** A few of its latest messages, oldest first, by which its twins check that they have the same source. */
  samples: z.array(sampleSchema).readonly().default([]),
  /** The addresses of the buffers of the same name that it has found to be on another source. */
  rivals: z.array(z.string()).readonly().default([]),
});

export type Sample = z.output<typeof sampleSchema>;
export type Announcement = z.output<typeof announcementSchema>;

export interface BufferEntry extends Announcement {
  id: string;
  alive: boolean;
  /** The last time at which it may have been alive. */
  announced: number;
  /** Why it counts as dead, where more is known than that it has fallen silent. */
  silence?: string;
}

export interface StreamEntry {
  name: string;
  /** The living first. */
  buffers: BufferEntry[];
  /** Those of all its buffers together. */
  channels: string[];
  /** Those of each buffer that has told them, by its id. */
  channelsOf: Map<string, readonly string[]>;
  /** The addresses of its buffers that are known to be on different sources. Empty if all is well. */
  rivals: string[];
}

const shortHash = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 16);

/** Names a buffer's entry and its log. It stays the same when the buffer restarts. */
export const bufferId = (address: string): string => shortHash(address);

export const hashOfChannels = (names: readonly string[]): string | null =>
  names.length > 0 ? shortHash(names.join("\n")) : null;

export const hasLog = ({ log, published_through }: BufferEntry): boolean => log !== null || published_through !== null;

/** Whether a living buffer of the stream may hold channels that are not listed. */
export const isPartlyKnown = ({ buffers }: StreamEntry): boolean =>
  buffers.some(({ alive, channels_partial }) => alive && channels_partial);

export const hasRetired = ({ state, announced }: BufferEntry, now: number): boolean =>
  state === "stopped" && now - announced >= RETIRED_MS;

export const stateOfBuffer = ({ alive, state }: BufferEntry): BufferEntry["state"] | "dead" =>
  alive || state === "stopped" ? state : "dead";

/** That of its best buffer. */
export function stateOf({ buffers }: StreamEntry): ReturnType<typeof stateOfBuffer> {
  const states = buffers.map(stateOfBuffer);
  return (["receiving", "silent", "disconnected"] as const).find((state) => states.includes(state)) ?? states[0];
}

/** A sentence for each thing that is wrong with one of the stream's buffers. */
export function problemsOf({ name, buffers }: StreamEntry, now: number): string[] {
  return buffers.flatMap((buffer) => {
    const state = stateOfBuffer(buffer);
    const well = state === "receiving" || hasRetired(buffer, now);
    const degraded = buffer.alive ? buffer.degraded.map((cause) => `degraded: ${cause}`) : [];
    return [...(well ? [] : [buffer.silence ? `${state}: ${buffer.silence}` : state]), ...degraded].map(
      (problem) => `The buffer of ${name} at ${buffer.address} is ${problem}.`,
    );
  });
}
