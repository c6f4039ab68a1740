// Who may use a REST port: not a web page from elsewhere, and beyond loopback only the holder of the token.
import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { optional, text, usageError, type Values } from "./command.js";
import { UserError } from "./errors.js";
import { readTyped, withoutComment } from "./typed-text.js";
import { unbracket } from "./units.js";

const TOKEN_VARIABLE = "SF_BSREAD_TOKEN";
const LOOPBACK_NAMES = ["127.0.0.1", "localhost", "::1"];

export const accessFlags = {
  rest_host: optional(
    "host",
    text,
    `bind REST here instead of 127.0.0.1; needs --rest_token_file or ${TOKEN_VARIABLE}`,
  ),
  rest_token_file: optional("file", text, "a file with the bearer token that each request must carry"),
};

export interface Access {
  host: string;
  token: string | null;
}

/** A file of one word is the token, whatever its first character, so a comment there needs a blank after its #. */
function readToken(path: string): string {
  const text = readTyped(path, "the token file").trim();
  const lines = /^\S+$/.test(text) ? [text] : text.split("\n").map(withoutComment).filter(Boolean);
  if (lines.length === 1) return lines[0];
  throw new UserError(
    `the token file ${path} ${lines.length === 0 ? "is empty" : "has more than one line that is no # comment"}`,
  );
}

export function readAccess({ rest_host, rest_token_file }: Values<typeof accessFlags>): Access {
  const host = unbracket(rest_host ?? "127.0.0.1");
  const token = rest_token_file ? readToken(rest_token_file) : rest_host && process.env[TOKEN_VARIABLE]?.trim();
  if (token && !/^[!-~]+$/.test(token))
    throw new UserError(
      `the token must be one word of printable ASCII${/\s#/.test(token) ? ", with no # comment after it" : ""}`,
    );
  if (!token && !LOOPBACK_NAMES.includes(host)) {
    throw usageError(`--rest_host ${host} needs a token, from --rest_token_file or ${TOKEN_VARIABLE}`);
  }
  return { host, token: token || null };
}

const digest = (token: string): Buffer => createHash("sha256").update(token).digest();

/** A browser cannot send a bearer token for a page, so the token also passes as the password of Basic. */
function offeredToken(authorization = ""): string {
  const [scheme, value = ""] = authorization.split(/ +/);
  if (scheme.toLowerCase() === "basic")
    return Buffer.from(value, "base64")
      .toString()
      .replace(/^[^:]*:/, "");
  return scheme.toLowerCase() === "bearer" ? value : "";
}

function isCrossSite(headers: IncomingHttpHeaders): boolean {
  const site = headers["sec-fetch-site"];
  if (site !== undefined && site !== "same-origin" && site !== "none") return true;
  // An address that is only being typed may be fetched ahead, and /stop is a GET.
  if (/prefetch/.test(`${headers["sec-purpose"]} ${headers.purpose}`)) return true;
  const page = headers.origin ?? headers.referer;
  return page !== undefined && !(URL.canParse(page) && new URL(page).host === headers.host?.toLowerCase());
}

/** Null for a request that may pass. */
export function refusal(headers: IncomingHttpHeaders, { token }: Access): { code: number; cause: string } | null {
  if (isCrossSite(headers)) return { code: 403, cause: "Requests from other web pages are refused." };
  if (token) {
    const valid = timingSafeEqual(digest(offeredToken(headers.authorization)), digest(token));
    return valid ? null : { code: 401, cause: "The bearer token is missing or wrong." };
  }
  // A foreign name that resolves to loopback would make a page same-origin.
  const host = unbracket((headers.host ?? "localhost").toLowerCase().replace(/:\d+$/, ""));
  return LOOPBACK_NAMES.includes(host) ? null : { code: 403, cause: "The Host header names another host." };
}
