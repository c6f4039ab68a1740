// The buffer's status: read-only routes, and the page that shows them.
import { readFileSync } from "node:fs";
import type { Access } from "../../system/guards.js";
import { createHttpServer, type HttpServer } from "../../system/http.js";
import type { Log } from "../../system/log.js";
import { metricsRoute } from "../../system/metrics.js";
import type { Route } from "../../system/routes.js";
import {
  type BufferState,
  channelsOf,
  channelsSchema,
  metricsOf,
  statisticsOf,
  statisticsSchema,
  statusOf,
  statusSchema,
} from "./views.js";

function page(): string {
  const read = (name: string): string => readFileSync(new URL(name, import.meta.url), "utf8");
  return read("page.html")
    .replace("</head>", () => `<style>${read("page.css")}</style></head>`)
    .replace("</body>", () => `<script type="module">${read("page.js")}</script></body>`);
}

export async function openStatus(buffer: BufferState, port: number, access: Access, log: Log): Promise<HttpServer> {
  const html = page();
  const routes: Route[] = [
    { method: "GET", path: "/", summary: "The page.", reply: "text/html; charset=utf-8", handle: () => html },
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
      reply: channelsSchema,
      handle: () => channelsOf(buffer),
    },
    metricsRoute("sf_bsread_buffer", () => metricsOf(buffer)),
  ];
  const server = await createHttpServer("sf_bsread_buffer", routes, access, log);
  await server.listen(port);
  return server;
}
