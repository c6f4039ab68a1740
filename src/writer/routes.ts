// The writer's REST routes.
import * as z from "zod";
import { moment, type Point, pointAtPulse, pointAtTime } from "../request/range.js";
import { MANDATORY_PARAMETERS } from "../sf-file/names.js";
import { afterPost } from "../sf-file/parameters.js";
import { UserError } from "../system/errors.js";
import { metricsRoute } from "../system/metrics.js";
import { anyValue, type Route } from "../system/routes.js";
import { watchForStalls } from "../system/stalls.js";
import { VERSION } from "../system/version.js";
import { metricsOf, statisticsOf, statisticsSchema } from "./statistics.js";
import { STATUSES, type Writer } from "./writer.js";

/** The DAQ client allows a request 2 s. A close that takes longer goes on after the reply. */
const STOP_REPLY_MS = 1500;

const statusReply = z.object({
  state: z.literal("ok"),
  status: z.enum(STATUSES),
  version: z.string(),
  error: z.string().optional().describe("Why writing failed."),
});
const allParameters = z.looseObject(Object.fromEntries(MANDATORY_PARAMETERS.map((key) => [key, anyValue])));
const startBody = z.object({ output_file: z.string().min(1).nullish() }).nullish();

export function writerRoutes(writer: Writer, kill: () => void): Route[] {
  const longestWait = watchForStalls();
  const status = (): z.output<typeof statusReply> => ({
    state: "ok",
    status: writer.status,
    version: VERSION,
    error: writer.error ?? undefined,
  });
  const startRoute = (path: string, summary: string, point: (parameter: string) => Point): Route => ({
    method: "PUT",
    path,
    summary: `${summary} With an output_file, the writer stays for further acquisitions.`,
    body: startBody,
    handle({ parameter, body }) {
      const result = startBody.safeParse(body);
      if (!result.success) throw new UserError("The body must be a JSON object, and its output_file a path.");
      return writer.start(point(parameter), result.data?.output_file ?? undefined);
    },
  });
  let parameters: Record<string, unknown> = {};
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
      body: z
        .looseObject(allParameters.partial().shape)
        .describe("With all four keys, it replaces the parameters. A later post without them adds to those."),
      reply: statusReply.extend({ parameters: allParameters }),
      handle({ body }) {
        const all = afterPost(parameters, body);
        writer.setParameters(all);
        parameters = all;
        return { ...status(), parameters };
      },
    },
    {
      method: "GET",
      path: "/statistics",
      summary: "The range, the progress and what went wrong.",
      reply: statusReply.extend({ statistics: statisticsSchema }),
      handle: () => ({ ...status(), statistics: statisticsOf(writer) }),
    },
    startRoute("/start_pulse_id/:pulse_id", "Starts at this pulse, included.", pointAtPulse),
    {
      method: "PUT",
      path: "/stop_pulse_id/:pulse_id",
      summary: "Stops at this pulse, included.",
      handle: ({ parameter }) => writer.stop(pointAtPulse(parameter)),
    },
    startRoute("/start_time/:time", "Starts with what reached the buffer from this time on, such as 14:30.", (time) =>
      pointAtTime(time, writer.earlyStop),
    ),
    {
      method: "PUT",
      path: "/stop_time/:time",
      summary: "Stops with what reached the buffer up to this time.",
      handle: ({ parameter }) => writer.stop(pointAtTime(parameter, writer.current?.setup.start)),
    },
    startRoute("/start_now", "Starts now.", () => ({ moment: moment(-longestWait()) })),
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
