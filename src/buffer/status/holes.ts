// /holes: all the holes of the ring and of the history, with their times.
import * as z from "zod";
import { SHEET_IDS } from "../../account/survey.js";
import type { Route } from "../../system/routes.js";
import { HistoryHoles } from "./history-holes.js";
import { HoleMap, holeMapSchema } from "./hole-map.js";
import { type BufferState, ok } from "./views.js";

const holesSchema = z.object({
  ...ok,
  time: z.number().describe("When the reply was made, in milliseconds since the epoch."),
  newest: holeMapSchema.shape.oldest.describe("The last message that came."),
  ring: holeMapSchema,
  history: holeMapSchema.nullable(),
});
export type HolesView = z.output<typeof holesSchema>;

export function holesRoute({ messages, stream }: BufferState): Route {
  const { ring, history, clock } = messages;
  const inRing = new HoleMap(messages, { oldest: () => ring.oldest, marksFrom: (seq) => ring.slice(seq, SHEET_IDS) });
  const inHistory = history && new HistoryHoles(messages, history);
  return {
    method: "GET",
    path: "/holes",
    summary: "Where the ring and the history have holes.",
    reply: holesSchema,
    async handle(): Promise<HolesView> {
      const newest = ring.newest ?? history?.newest;
      const time = clock.wallAt(messages.now());
      const [ofRing, ofHistory] = await Promise.all([inRing.view(), inHistory?.view() ?? null]);
      return {
        state: "ok",
        status: stream.state,
        time,
        newest: newest ? { time: clock.wallAt(newest.arrival), pulse_id: newest.pulseId } : null,
        ring: ofRing,
        history: ofHistory,
      };
    },
  };
}
