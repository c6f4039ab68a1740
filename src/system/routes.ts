// Routes as data, from which both the HTTP server and its OpenAPI document are made.
import type { ServerResponse } from "node:http";
import * as z from "zod";
import { VERSION } from "./version.js";

export interface Route {
  method: "GET" | "PUT" | "POST";
  /** May end in one parameter, such as `/:pulse_id`. */
  path: string;
  summary: string;
  query?: z.ZodObject;
  body?: z.ZodType;
  /** The schema of a JSON reply, or the content type of a text. Without either, the reply is empty. */
  reply?: z.ZodType | string;
  /** Whether `handle` checks the query itself, and writes all of the `response`, errors too. */
  streamed?: boolean;
  /** Whether a link on another site may lead here. Only for a page that is always the same, and does nothing. */
  linkable?: boolean;
  /** `query` has been checked against its schema, and `body` has not. */
  handle(request: { parameter: string; query: unknown; body: unknown; response: ServerResponse }): unknown;
}

export const errorReply = z.object({ state: z.literal("error"), status: z.string() });

/** How a server's clients expect to be told of an error, and what they may send for JSON. */
export interface Dialect {
  errorReply: z.ZodType;
  /** `kind` is a name such as ValidationError. */
  failure(cause: string, kind: string): object;
  toJson(body: string): string;
}

export const WRITER_DIALECT: Dialect = {
  errorReply,
  failure: (status) => ({ state: "error", status }),
  toJson: (body) => body,
};

/** Any JSON. Spelled out, its schema refers to itself, which has no place inside an OpenAPI document. */
export const anyValue = z.unknown().refine((value) => value !== undefined);

function schemaOf(schema: z.ZodType): object {
  const { $schema, ...rest } = z.toJSONSchema(schema, { io: "input" });
  return rest;
}

const json = (schema: z.ZodType): object => ({ "application/json": { schema: schemaOf(schema) } });

function parametersOf({ path, query }: Route): object[] {
  const inPath = [...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
    name,
    in: "path",
    required: true,
    schema: name === "pulse_id" ? { type: "integer", minimum: 0 } : { type: "string" },
  }));
  const inQuery = Object.entries(query?.shape ?? {}).map(([name, schema]) => ({
    name,
    in: "query",
    required: !schema.safeParse(undefined).success,
    schema: schemaOf(schema),
  }));
  return [...inPath, ...inQuery];
}

function operation(route: Route, { errorReply }: Dialect): object {
  const { summary, body, reply } = route;
  const content = typeof reply === "string" ? { [reply]: {} } : json(reply ? z.union([reply, errorReply]) : errorReply);
  return {
    summary,
    parameters: parametersOf(route),
    requestBody: body && { required: !body.safeParse(undefined).success, content: json(body) },
    responses: {
      200: { description: reply ? "The reply, or an error." : "Empty, or an error.", content },
      401: { description: "A token is set, and the request does not carry it.", content: json(errorReply) },
      403: {
        description: "The request comes from another web page, or names another host.",
        content: json(errorReply),
      },
    },
  };
}

export function openApiRoute(title: string, routes: readonly Route[], dialect: Dialect): Route {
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
          { [each.method.toLowerCase()]: operation(each, dialect) },
        ]),
      ),
    }),
  };
  return route;
}
