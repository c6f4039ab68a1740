// An account as JSON text. It leaves out what is held, which the file's own datasets show better.
import * as z from "zod";
import { BASES } from "../timeline/cadence.js";
import { type Account, OBJECTIONS } from "./account.js";
import { type IdSet, subtract } from "./id-set.js";
import { CAUSES, MISHAP_KINDS } from "./mishap.js";

const span = { first: z.int(), last: z.int() };
const period = z.int().min(1);
const flag = z.boolean().optional();
const ids = z.array(z.object({ ...span, period, runs: z.array(z.int()).min(2) }));
const end = z.object({ id: z.int(), open: flag, byTime: flag, part: flag, cause: z.string().optional() });
const pattern = z.object({ period, offsets: z.array(z.int()).min(1) });
const cadences = z.array(
  z.object({ ...span, pattern: pattern.nullable(), dip: pattern.optional(), basis: z.enum(BASES), firm: flag }),
);
const names = z.array(z.string());

export const objectionsSchema = z.array(
  z.object({
    kind: z.enum(OBJECTIONS),
    names: names.optional(),
    number: z.number().optional(),
    file: z.string().optional(),
    unflagged: flag,
  }),
);

const schema = z.object({
  start: end,
  stop: end,
  sieve: ids,
  step: period,
  asked: ids,
  sent: ids,
  known: ids,
  cadences,
  unfiltered: ids,
  mishaps: z.array(
    z.object({
      ...span,
      cause: z.enum(CAUSES),
      ...Object.fromEntries(MISHAP_KINDS.map((kind) => [kind, z.int().optional()])),
    }),
  ),
  channels: z.array(z.object({ names, unlisted: ids, unseen: ids, cadences, valued: flag })),
  objections: objectionsSchema,
  unwanted: flag,
  presumed: flag,
  buffered: z.object(span).optional(),
});

/** Of the ids that were sent, only those that are no rows are stored. */
export function storedText({ held, sent, channels, ...rest }: Account): string {
  // In which part an unsteady channel has its values is not known.
  const whole = !rest.start.part && !rest.stop.part;
  return JSON.stringify({
    ...rest,
    sent: subtract(sent, held),
    channels: channels.map(({ held: own, ...channel }) => ({
      ...channel,
      valued: own.length > 0 && (whole || channel.cadences.some(({ pattern }) => pattern)),
    })),
  });
}

/** The account, with nothing held. */
export function parseStored(text: string): Account {
  const parsed = schema.safeParse(JSON.parse(text));
  if (!parsed.success) throw new Error(`its account is damaged at ${parsed.error.issues[0].path.join(".")}`);
  const held: IdSet = [];
  return { ...parsed.data, held, channels: parsed.data.channels.map((channel) => ({ ...channel, held })) };
}
