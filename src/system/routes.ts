// Routes as data, from which both the HTTP server and its OpenAPI document are made.
import * as z from "zod";
import { VERSION } from "./version.js";

export interface Route {
  method: "GET" | "PUT" | "POST";
  /** May end in one parameter, such as `/:pulse_id`. */
  path: string;
  summary: string;
  body?: z.ZodType;
  /** The schema of a JSON reply, or the content type of a text. Without either, the reply is empty. */
  reply?: z.ZodType | string;
  handle(request: { parameter: string; body: unknown }): unknown;
}

export const errorReply = z.object({ state: z.literal("error"), status: z.string() });

function operation({ path, summary, body, reply }: Route): object {
  const json = (schema: z.ZodType): object => ({
    "application/json": { schema: z.toJSONSchema(schema, { io: "input" }) },
  });
  const content = typeof reply === "string" ? { [reply]: {} } : json(reply ? z.union([reply, errorReply]) : errorReply);
  const name = /:(\w+)/.exec(path)?.[1];
  return {
    summary,
    parameters: name && [
      {
        name,
        in: "path",
        required: true,
        schema: name === "pulse_id" ? { type: "integer", minimum: 0 } : { type: "string" },
      },
    ],
    requestBody: body && { required: !body.safeParse(undefined).success, content: json(body) },
    responses: { 200: { description: reply ? "The reply, or an error." : "Empty, or an error.", content } },
  };
}

export function openApiRoute(title: string, routes: readonly Route[]): Route {
  const route: Route = {
    method: "GET",
    path: "/openapi.json",
    summary: "This document.",
    reply: z.looseObject({ openapi: z.string() }),
    handle: () => ({
      openapi: "3.1.0",
      info: { title, version: VERSION },
      components: { securitySchemes: { token: { type: "http", scheme: "bearer" } } },
      security: [{}, { token: [] }],
      paths: Object.fromEntries(
        [...routes, route].map((each) => [
          each.path.replace(/:(\w+)/, "{$1}"),
          { [each.method.toLowerCase()]: operation(each) },
        ]),
      ),
    }),
  };
  return route;
}
