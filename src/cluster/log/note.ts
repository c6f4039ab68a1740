// A note in a cluster's log: the log's legs as they were when it was written. It spares a reader the labels before it.
import { deflateSync, inflateSync } from "node:zlib";
import * as z from "zod";
import { checkedJson } from "../../system/checked-json.js";
import type { SavedLegs } from "../../timeline/legs.js";
import { savedLegsSchema } from "../../timeline/saved-legs.js";

const VERSION = 2;
const noteSchema = savedLegsSchema.extend({ version: z.literal(VERSION) });

/** The zlib format brings its own checksum. */
export const encodeNote = (legs: SavedLegs): Buffer => deflateSync(JSON.stringify({ version: VERSION, ...legs }));

/** Undefined if it is damaged, or of another version. */
export const decodeNote = (bytes: Uint8Array): SavedLegs | undefined =>
  checkedJson(noteSchema, () => inflateSync(bytes)) ?? undefined;
