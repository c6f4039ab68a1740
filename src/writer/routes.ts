// The writer's REST routes.
import * as z from "zod";
import { moment, pointAtPulse, pointAtTime } from "../request/range.js";
import { MANDATORY_PARAMETERS } from "../sf-file/names.js";
import { UserError } from "../system/errors.js";
import { metricsRoute } from "../system/metrics.js";
import { anyValue, type Route } from "../system/routes.js";
import { watchForStalls } from "../system/stalls.js";
import { metricsOf, statisticsOf, statisticsSchema } from "./statistics.js";
import { STATUSES, type Writer } from "./writer.js";

/** The DAQ client allows a request 2 s. A close that takes longer goes on after the reply. */
const STOP_REPLY_MS = 1500;

const statusReply = z.object({
  state: z.literal("ok"),
  status: z.enum(STATUSES),
  error: z.string().optional().describe("Why writing failed."),
});
const parametersBody = z.looseObject(Object.fromEntries(MANDATORY_PARAMETERS.map((key) => [key, anyValue])));
const startBody = z.object({ output_file: z.string().min(1).nullish() }).nullish();

function checkParameters(body: unknown): Record<string, unknown> {
  const result = parametersBody.safeParse(body);
  if (result.success) return result.data;
  const missing = result.error.issues.flatMap(({ path }) => (path.length > 0 ? [path[0]] : MANDATORY_PARAMETERS));
  throw new UserError(`Missing mandatory parameters: ${missing.join(", ")}.`);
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
        writer.setParameters(checkParameters(body));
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
      handle: ({ parameter }) => writer.start(pointAtPulse(parameter)),
    },
    {
      method: "PUT",
      path: "/stop_pulse_id/:pulse_id",
      summary: "Stops at this pulse, included.",
      handle: ({ parameter }) => writer.stop(pointAtPulse(parameter)),
    },
    {
      method: "PUT",
      path: "/start_time/:time",
      summary: "Starts with what reached the buffer from this time on, such as 14:30.",
      handle: ({ parameter }) => writer.start(pointAtTime(parameter, writer.earlyStop)),
    },
    {
      method: "PUT",
      path: "/stop_time/:time",
      summary: "Stops with what reached the buffer up to this time.",
      handle: ({ parameter }) => writer.stop(pointAtTime(parameter, writer.current?.setup.start)),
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
