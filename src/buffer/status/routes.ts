// The buffer's status: read-only routes, and the page that shows them.

import * as z from "zod";
import { pageRoute } from "../../page/route.js";
import type { Access } from "../../system/guards.js";
import { createHttpServer, type HttpServer } from "../../system/http.js";
import type { Log } from "../../system/log.js";
import { metricsRoute } from "../../system/metrics.js";
import type { Route } from "../../system/routes.js";
import { within } from "../../system/signal.js";
import { valuesRoute } from "../values/route.js";
import type { ChannelState } from "./channel-watch.js";
import { channelsBefore, channelsOf, channelsQuery, channelsSchema } from "./channels.js";
import { holesRoute } from "./holes.js";
import { metricsOf } from "./metrics.js";
import { Ration } from "./ration.js";
import { Values, valueQuery, valueSchema } from "./values.js";
import { type BufferState, ok, statisticsOf, statisticsSchema, statusOf, statusSchema } from "./views.js";

const KEEP_MS = 200;
const DISK_MS = 200;

export async function openStatus(buffer: BufferState, port: number, access: Access, log: Log): Promise<HttpServer> {
  const values = new Values(buffer.messages, buffer.channels);
  const ration = new Ration();
  let before: readonly ChannelState[] = [];
  let reading: Promise<void> | undefined;
  const reply = (content: object): object => ({ state: "ok", status: buffer.stream.state, ...content });
  setInterval(() => values.keepPaused(), KEEP_MS);
  const routes: Route[] = [
    pageRoute(new URL("page.html", import.meta.url)),
    {
      method: "GET",
      path: "/status",
      summary: "The state of the source and of the history.",
      reply: statusSchema,
      handle: () => statusOf(buffer),
    },
    {
      method: "GET",
      path: "/statistics",
      summary: "The ring, the stream and the readers.",
      reply: statisticsSchema,
      handle: () => statisticsOf(buffer),
    },
    {
      method: "GET",
      path: "/channels",
      summary: "The channels, the silent ones first.",
      query: channelsQuery,
      reply: z.object({ ...ok, ...channelsSchema.shape }),
      async handle(request) {
        const query = request.query as z.output<typeof channelsQuery>;
        if (buffer.channels.states.size === 0) {
          reading ??= channelsBefore(buffer.messages).then((found) => {
            before = found;
          });
          await within(DISK_MS, reading);
        }
        const list = (): object => channelsOf(buffer, before, values, query);
        return reply(query.values ? await ration.run(JSON.stringify(query), list) : list());
      },
    },
    {
      method: "GET",
      path: "/value",
      summary: "A channel's latest value, reduced if it is large.",
      query: valueQuery,
      reply: z.object({ ...ok, channel: valueSchema }),
      async handle({ query }) {
        return reply({ channel: await values.answer(query as z.output<typeof valueQuery>, ration) });
      },
    },
    holesRoute(buffer),
    valuesRoute(buffer.messages, () => buffer.channels.states.keys(), log),
    metricsRoute("sf_bsread_buffer", () => metricsOf(buffer)),
  ];
  const server = await createHttpServer("sf_bsread_buffer", routes, access, log);
  await server.listen(port);
  return server;
}
