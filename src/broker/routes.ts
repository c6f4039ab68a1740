// The broker's REST routes: PSI's three, and ours.
import * as z from "zod";
import { pageRoute } from "../page/route.js";
import { UserError } from "../system/errors.js";
import { type Metric, metricsRoute } from "../system/metrics.js";
import type { Dialect, Route } from "../system/routes.js";
import { duration, wholeNumber } from "../system/units.js";
import { VERSION } from "../system/version.js";
import { runSchema } from "./archive.js";
import type { Broker } from "./broker.js";
import { foundSchema, type Glance, streamsSchema } from "./glance.js";
import {
  checked,
  choicesIn,
  fromPython,
  nextPulses,
  ofPgroup,
  ofStep,
  pgroupName,
  repetition,
  retrieval,
} from "./request.js";
import { hasEnded, type Step, stepSchema } from "./step.js";
import { loadJson } from "./store.js";

const LONGEST_WAIT_MS = 3_600_000;

export const BROKER_DIALECT: Dialect = {
  errorReply: z.object({ status: z.literal("error"), message: z.string(), exception: z.string() }),
  failure: (message, exception) => ({ status: "error", message, exception }),
  toJson: fromPython,
};

const okReply = z.object({ status: z.literal("ok"), message: z.string() });
const ok = (message: string): z.output<typeof okReply> => ({ status: "ok", message });

const runReply = okReply.extend({ run_number: z.int() });
const acceptedReply = okReply.extend({
  run_number: z.string(),
  acquisition_number: z.string(),
  unique_acquisition_number: z.string(),
  files: z.array(z.string()),
});
const rangeReply = acceptedReply.extend({ start_pulseid: z.int(), stop_pulseid: z.int() });
const statusReply = okReply.extend({
  version: z.string(),
  root: z.string(),
  queued: z.int(),
  writing: z.int(),
  ended: z.object({ complete: z.int(), incomplete: z.int(), failed: z.int() }),
});
export type Status = z.output<typeof statusReply>;

const accepted = (step: Step): z.output<typeof acceptedReply> => ({
  ...ok(["request accepted", ...step.not_recorded.map((what) => `not recorded: ${what}`)].join("; ")),
  run_number: String(step.run_number),
  acquisition_number: String(step.acquisition_number),
  unique_acquisition_number: String(step.unique_acquisition_number),
  files: step.files.map(({ path }) => path),
});

const withRange = (step: Step): z.output<typeof rangeReply> => ({
  ...accepted(step),
  start_pulseid: step.start_pulseid,
  stop_pulseid: step.stop_pulseid,
});

/** PSI's clients send a body with a GET. A browser cannot, so there the same fields may be in the query. */
function getRoute<T>(
  { body: schema, ...route }: Pick<Route, "path" | "summary" | "reply"> & { body: z.ZodType<T> & z.ZodObject },
  handle: (fields: T) => unknown,
): Route {
  const query = z.object(Object.fromEntries(Object.keys(schema.shape).map((name) => [name, z.string().optional()])));
  return {
    ...route,
    method: "GET",
    query,
    body: schema.optional(),
    handle: ({ query, body }) => handle(checked<T>(schema, { ...Object(query), ...Object(body) })),
  };
}

const asTyped = (schema: z.ZodType<number, string>): z.ZodType<number> =>
  z.union([z.string(), z.number()]).transform(String).pipe(schema);

function psiRoutes(broker: Broker): Route[] {
  const { archive } = broker;
  return [
    {
      method: "POST",
      path: "/advance_run_number",
      summary: "Issues the pgroup's next run number.",
      body: ofPgroup,
      reply: runReply,
      async handle({ body }) {
        const folder = await archive.pgroup(checked(ofPgroup, body).pgroup);
        return { ...ok(`advanced the run number of ${folder.name}`), run_number: await folder.advanceRun() };
      },
    },
    getRoute(
      {
        path: "/get_current_run_number",
        summary: "The last run number that was issued, or 0.",
        body: ofPgroup,
        reply: runReply,
      },
      async ({ pgroup }) => ({
        ...ok(`the current run number of ${pgroup}`),
        run_number: await (await archive.pgroup(pgroup)).currentRun(),
      }),
    ),
    {
      method: "POST",
      path: "/retrieve_from_buffers",
      summary: "Writes a range of pulses, both ends included. The reply comes before the files.",
      body: retrieval,
      reply: acceptedReply,
      handle: async ({ body }) => accepted(await broker.retrieve(checked(retrieval, body))),
    },
  ];
}

/** The request is the earlier one, for other pulses. Unless it says which, those are as many of the next. */
async function repeat(broker: Broker, asked: z.output<typeof repetition>): Promise<Step> {
  const step = await broker.archive.step(asked);
  const path = (await broker.archive.pgroup(asked.pgroup)).pathsOf(step).request;
  const stored = await loadJson(path, retrieval);
  if (!stored) throw new UserError(`The request to repeat is gone: there is no ${path}.`);
  const { n_pulses } = asked;
  const request = { ...stored, ...choicesIn(asked), n_pulses };
  const asMany = Math.floor((stored.stop_pulseid - stored.start_pulseid) / (stored.rate_multiplicator ?? 1)) + 1;
  const byIds = asked.start_pulseid !== undefined || asked.stop_pulseid !== undefined;
  if (byIds && n_pulses) throw new UserError("Give n_pulses or pulse ids, not both.");
  const { start_pulseid, stop_pulseid } = byIds
    ? checked(retrieval, asked)
    : await broker.nextRange(request, n_pulses ?? asMany);
  return broker.retrieve({ ...request, start_pulseid, stop_pulseid }, step);
}

const metricsOf = ({ queued, writing, ended }: Broker): Metric[] => [
  ["queued_requests", "Requests that wait for their turn.", queued],
  ["writing_requests", "Requests that are being written.", writing],
  [
    "requests_total",
    "Requests that have ended, by their verdict.",
    Object.entries(ended).map(([verdict, value]) => ({ labels: { verdict }, value })),
  ],
];

export function brokerRoutes(broker: Broker, glance: Glance): Route[] {
  const { archive } = broker;
  return [
    pageRoute(new URL("page.html", import.meta.url)),
    ...psiRoutes(broker),
    {
      method: "POST",
      path: "/acquire",
      summary: "Writes the next n_pulses, and is otherwise as /retrieve_from_buffers.",
      body: nextPulses,
      reply: rangeReply,
      async handle({ body }) {
        const request = checked(nextPulses, body);
        if ("start_pulseid" in request || "stop_pulseid" in request)
          throw new UserError("/acquire takes the next pulses. Pulse ids are for /retrieve_from_buffers.");
        return withRange(await broker.retrieve({ ...request, ...(await broker.nextRange(request, request.n_pulses)) }));
      },
    },
    {
      method: "POST",
      path: "/repeat_step",
      summary: "Takes an acquisition again, and lists the new files in its place in scan.json.",
      body: repetition,
      reply: rangeReply,
      handle: async ({ body }) => withRange(await repeat(broker, checked(repetition, body))),
    },
    getRoute(
      {
        path: "/verdict",
        summary: "An acquisition's verdict. It waits for the files to be closed, for `wait` at most.",
        body: ofStep.extend({
          wait: asTyped(duration).optional().describe("Such as 0 or 10s. The most, and the default, is 1h."),
        }),
        reply: okReply.extend(stepSchema.shape),
      },
      async (asked) => {
        const step = await archive.step(asked);
        await broker.changed.until(() => hasEnded(step), Math.min(asked.wait ?? LONGEST_WAIT_MS, LONGEST_WAIT_MS));
        return { ...ok(hasEnded(step) ? step.reason || "complete" : `still ${step.state}`), ...step };
      },
    ),
    getRoute(
      {
        path: "/runs",
        summary: "The recent runs of one pgroup or of all, the newest first, with each step's verdict.",
        body: z.object({ pgroup: pgroupName.optional(), limit: asTyped(wholeNumber(1, 1000)).optional() }),
        reply: okReply.extend({ runs: z.array(runSchema) }),
      },
      async ({ pgroup, limit = 10 }) => ({ ...ok("the recent runs"), runs: await archive.recentRuns(limit, pgroup) }),
    ),
    {
      method: "GET",
      path: "/streams",
      summary: "Each stream's state, reach and buffers.",
      reply: okReply.extend(streamsSchema.shape),
      handle: async () => ({ ...ok("the streams"), ...(await glance.streams()) }),
    },
    getRoute(
      {
        path: "/channels",
        summary: "The channels of all streams whose names contain `match`, or match it as a glob, in any letter case.",
        body: z.object({ match: z.string().optional() }),
        reply: okReply.extend(foundSchema.shape),
      },
      async ({ match = "" }) => ({ ...ok("the channels"), ...(await glance.find(match)) }),
    ),
    {
      method: "GET",
      path: "/status",
      summary: "How many requests wait, are being written, and have ended since the start.",
      reply: statusReply,
      handle() {
        const { queued, writing, ended } = broker;
        return { ...ok("running"), version: VERSION, root: archive.root, queued, writing, ended };
      },
    },
    metricsRoute("sf_bsread_broker", () => metricsOf(broker)),
  ];
}
