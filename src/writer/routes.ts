// The writer's REST routes.
import * as z from "zod";
import { MANDATORY_PARAMETERS } from "../sf-file/names.js";
import { UserError } from "../system/errors.js";
import { metricsRoute } from "../system/metrics.js";
import type { Route } from "../system/routes.js";
import { watchForStalls } from "../system/stalls.js";
import { wholeNumber } from "../system/units.js";
import { moment, type Point } from "./feeds/feed.js";
import { metricsOf, statisticsOf, statisticsSchema } from "./statistics.js";
import { STATUSES, type Writer } from "./writer.js";

/** The DAQ client allows a request 2 s. A close that takes longer goes on after the reply. */
const STOP_REPLY_MS = 1500;
const MAX_PARAMETERS = 1000;

const statusReply = z.object({
  state: z.literal("ok"),
  status: z.enum(STATUSES),
  error: z.string().optional().describe("Why writing failed."),
});
const parametersBody = z.looseObject(Object.fromEntries(MANDATORY_PARAMETERS.map((key) => [key, z.json()])));
const startBody = z.object({ output_file: z.string().min(1).nullish() }).nullish();
const pulseId = wholeNumber(0);

function pointOf(parameter: string): Point {
  const result = pulseId.safeParse(parameter);
  if (result.success) return { pulseId: result.data };
  throw new UserError(`Bad pulse id ${JSON.stringify(parameter.slice(0, 100))}: ${result.error.issues[0].message}.`);
}

/** The parameters that go into the file, as text. */
function storedParameters(body: unknown): Record<string, string> {
  const result = parametersBody.safeParse(body);
  if (!result.success) {
    const missing = result.error.issues.flatMap(({ path }) => (path.length > 0 ? [path[0]] : MANDATORY_PARAMETERS));
    throw new UserError(`Missing mandatory parameters: ${missing.join(", ")}.`);
  }
  const general = Object.entries(result.data).filter(([key]) => key.startsWith("general/"));
  if (general.length > MAX_PARAMETERS) throw new UserError(`There are more than ${MAX_PARAMETERS} parameters.`);
  return Object.fromEntries(
    general.map(([key, value]) => [key, typeof value === "string" ? value : JSON.stringify(value)]),
  );
}

export function writerRoutes(writer: Writer, kill: () => void): Route[] {
  const longestWait = watchForStalls();
  const status = (): z.output<typeof statusReply> => ({
    state: "ok",
    status: writer.status,
    error: writer.error ?? undefined,
  });
  return [
    {
      method: "GET",
      path: "/status",
      summary: "Whether the writer is waiting, writing or has failed.",
      reply: statusReply,
      handle: status,
    },
    {
      method: "POST",
      path: "/parameters",
      summary: "Sets the parameters under /general in the file.",
      body: parametersBody,
      reply: statusReply.extend({ parameters: parametersBody }),
      handle({ body }) {
        writer.setParameters(storedParameters(body));
        return { ...status(), parameters: body };
      },
    },
    {
      method: "GET",
      path: "/statistics",
      summary: "The range, the progress and what went wrong.",
      reply: statusReply.extend({ statistics: statisticsSchema }),
      handle: () => ({ ...status(), statistics: statisticsOf(writer) }),
    },
    {
      method: "PUT",
      path: "/start_pulse_id/:pulse_id",
      summary: "Starts at this pulse, included.",
      handle: ({ parameter }) => writer.start(pointOf(parameter)),
    },
    {
      method: "PUT",
      path: "/stop_pulse_id/:pulse_id",
      summary: "Stops at this pulse, included.",
      handle: ({ parameter }) => writer.stop(pointOf(parameter)),
    },
    {
      method: "PUT",
      path: "/start_now",
      summary: "Starts now. With an output_file, the writer stays for further acquisitions.",
      body: startBody,
      handle({ body }) {
        const result = startBody.safeParse(body);
        if (!result.success) throw new UserError("The body must be a JSON object, and its output_file a path.");
        return writer.start({ moment: moment(-longestWait()) }, result.data?.output_file ?? undefined);
      },
    },
    { method: "PUT", path: "/stop_now", summary: "Stops now.", handle: () => writer.stop({ moment: moment() }) },
    {
      method: "GET",
      path: "/stop",
      summary: "Closes the file and exits.",
      reply: statusReply,
      async handle() {
        writer.shutDown("the writer was told to stop");
        await writer.changed.until(() => writer.over, STOP_REPLY_MS);
        return status();
      },
    },
    { method: "GET", path: "/kill", summary: "Exits at once, leaving the file as it was last flushed.", handle: kill },
    metricsRoute("sf_bsread_writer", () => metricsOf(writer)),
  ];
}
