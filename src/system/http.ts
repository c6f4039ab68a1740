// The HTTP server of the writer, the buffer and the broker, on Fastify.
import Fastify, { type FastifyInstance, type FastifyReply } from "fastify";
import { bindError, codeOf, messageOf, UserError } from "./errors.js";
import { type Access, refusal } from "./guards.js";
import { exactJson, parseExact } from "./json.js";
import type { Log } from "./log.js";
import { printable } from "./printable.js";
import { type Dialect, openApiRoute, type Route, WRITER_DIALECT } from "./routes.js";
import { within } from "./signal.js";
import { decodeTyped } from "./typed-text.js";

export const MAX_BODY_BYTES = 2 ** 20;

const HEADERS = {
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
  "content-security-policy":
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; connect-src 'self'; frame-ancestors 'none'",
};

/** Any content type is read as JSON, as `curl -d` sends a form's, and an empty body is none. */
function parseBody(body: unknown, { toJson }: Dialect, contentType = ""): unknown {
  const charset = /;\s*charset="?([^";\s]+)/i.exec(contentType)?.[1];
  try {
    const text = Buffer.isBuffer(body) ? decodeTyped(body, charset).trim() : "";
    return text ? parseExact(toJson(text)) : undefined;
  } catch (error) {
    throw new UserError(`The body is ${error instanceof SyntaxError ? "not JSON" : "refused"}: ${messageOf(error)}`);
  }
}

function parseQuery({ query }: Route, given: unknown): unknown {
  const result = query?.safeParse(given);
  const issue = result?.error?.issues[0];
  if (issue) throw new UserError(`Bad ${issue.path.join(".")}: ${issue.message}.`);
  return result?.data;
}

export interface HttpServer {
  listen(port: number): Promise<void>;
  /** Lets the replies under way go out. */
  close(): Promise<void>;
}

export async function createHttpServer(
  title: string,
  routes: readonly Route[],
  access: Access,
  log: Log,
  dialect = WRITER_DIALECT,
): Promise<HttpServer> {
  const failure = (cause: string, kind = "ValidationError"): object => dialect.failure(cause, kind);
  // zod checks the bodies, so Fastify need not load its own schema compilers.
  const unused = (): never => {
    throw new Error("routes have no Fastify schemas");
  };
  const app: FastifyInstance = Fastify({
    bodyLimit: MAX_BODY_BYTES,
    exposeHeadRoutes: false,
    return503OnClosing: false,
    frameworkErrors: (error, _request, reply: FastifyReply) => reply.code(200).send(failure(error.message)),
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: 16_384 },
    schemaController: { compilersFactory: { buildValidator: unused, buildSerializer: unused } },
  });
  if (routes.some(({ method, body }) => method === "GET" && body))
    app.addHttpMethod("GET", { hasBody: true, overrideExisting: true });
  // curl shows a reply on a terminal.
  app.setReplySerializer((reply) => printable(JSON.stringify(reply)));
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", { parseAs: "buffer" }, (_request, body, done) => done(null, body));

  app.addHook("onRequest", async (request, reply) => {
    reply.headers(HEADERS);
    const linkable = routes.some((route) => route.linkable && route.path === request.routeOptions.url);
    const refused = refusal(request.headers, request.ip, access, linkable);
    if (!refused) return;
    log.warnSometimes("refused", `Refused a request from ${request.ip}: ${refused.cause}`);
    if (refused.code === 401) reply.header("www-authenticate", ["Bearer", `Basic realm="${title}"`]);
    return reply.code(refused.code).send(failure(refused.cause, "PermissionError"));
  });
  // The DAQ client repeats any request that is not answered with 200.
  app.setErrorHandler((error, request, reply) => {
    const tooLarge = codeOf(error) === "FST_ERR_CTP_BODY_TOO_LARGE";
    const cause = tooLarge ? `The body is larger than ${MAX_BODY_BYTES} bytes.` : messageOf(error);
    log.warnSometimes(
      `route ${request.routeOptions.url}`,
      `${request.method} ${request.routeOptions.url} failed: ${cause}`,
    );
    return reply.code(200).send(failure(cause, tooLarge || error instanceof UserError ? undefined : "RuntimeError"));
  });
  app.setNotFoundHandler((_request, reply) =>
    reply.code(404).send(failure("No such route. /openapi.json lists them.")),
  );

  for (const route of [...routes, openApiRoute(title, routes, dialect)]) {
    app.route<{ Params: Record<string, string> }>({
      method: route.method,
      url: route.path,
      handler: async (request, reply) => {
        log.debug(`${request.method} ${request.url}`);
        const response = reply.raw;
        if (route.streamed) {
          reply.hijack();
          for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
          return route.handle({ parameter: "", query: request.query, body: undefined, response });
        }
        const body = route.body && parseBody(request.body, dialect, request.headers["content-type"]);
        const query = parseQuery(route, request.query);
        const result = await route.handle({ parameter: Object.values(request.params)[0], query, body, response });
        // Such a reply may repeat numbers of the body.
        if (route.body && route.reply) return reply.type("application/json").send(printable(exactJson(result)));
        if (typeof route.reply === "string") reply.type(route.reply);
        return reply.send(route.reply ? result : undefined);
      },
    });
  }
  await app.ready();

  return {
    async listen(port) {
      await app.listen({ host: access.host, port }).catch((error: unknown) => {
        throw bindError("REST", port, error);
      });
    },
    async close() {
      // A connection that was busy at the first sweep is kept alive after its reply, and needs another.
      const sweep = setInterval(() => app.server.closeIdleConnections(), 5);
      await within(500, app.close());
      clearInterval(sweep);
    },
  };
}
