// Who may use a REST port: not a web page from elsewhere, and beyond loopback only the holder of the token,
// or a client in a network that is allowed.
import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { BlockList, isIP } from "node:net";
import { hostname } from "node:os";
import * as z from "zod";
import { optional, several, text, usageError, type Values } from "./command.js";
import { UserError } from "./errors.js";
import { plainly } from "./typed.js";
import { readTyped, withoutComment } from "./typed-text.js";
import { list, unbracket } from "./units.js";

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

const familyOf = (address: string): "ipv4" | "ipv6" => (isIP(address) === 6 ? "ipv6" : "ipv4");

const network = z.string().transform((typed, context) => {
  const [, bracketed = "", digits] = /^([^/\s]+)(?:\s*\/\s*(\d+))?$/.exec(plainly(typed)) ?? [];
  const address = unbracket(bracketed);
  const most = familyOf(address) === "ipv6" ? 128 : 32;
  const bits = Number(digits ?? most);
  if (!isIP(address) || bits > most) context.addIssue("expected an IP address, or a network such as 10.1.2.0/24");
  return { address, bits };
});

/** For a program whose clients cannot send a token. */
export const networkFlags = {
  rest_host: optional("host", text, "bind REST here instead of 127.0.0.1; needs --allow, or a token"),
  allow: several(
    "networks",
    list.pipe(z.array(network).min(1, "expected a network such as 10.1.2.0/24")),
    "take requests without a token from these networks only, such as 10.1.2.0/24; may be repeated",
  ),
};

export interface Access {
  host: string;
  token: string | null;
  networks?: BlockList;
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

export function readAccess({
  rest_host,
  rest_token_file,
  allow,
}: Values<typeof accessFlags> & Partial<Values<typeof networkFlags>>): Access {
  const host = unbracket(rest_host ?? "127.0.0.1");
  const token = rest_token_file ? readToken(rest_token_file) : rest_host && process.env[TOKEN_VARIABLE]?.trim();
  if (token && !/^[!-~]+$/.test(token))
    throw new UserError(
      `the token must be one word of printable ASCII${/\s#/.test(token) ? ", with no # comment after it" : ""}`,
    );
  const networks = allow?.length ? new BlockList() : undefined;
  for (const { address, bits } of allow?.flat() ?? []) networks?.addSubnet(address, bits, familyOf(address));
  if (!token && !networks && !LOOPBACK_NAMES.includes(host)) {
    const other = allow ? ", or else --allow" : "";
    throw usageError(`--rest_host ${host} needs a token, from --rest_token_file or ${TOKEN_VARIABLE}${other}`);
  }
  return { host, token: token || null, networks };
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

/** Over plain HTTP to another host, a browser does not say what it fetches for. A script's request then has an origin. */
const followsLink = (headers: IncomingHttpHeaders): boolean =>
  (headers["sec-fetch-dest"] ?? "document") === "document" && headers.origin === undefined;

/** A foreign name that resolves to this host would make a page same-origin. Other clients may use any of its aliases. */
function namesThisHost(headers: IncomingHttpHeaders, { host: bound, networks }: Access): boolean {
  const host = unbracket((headers.host ?? "localhost").toLowerCase().replace(/:\d+$/, ""));
  if (LOOPBACK_NAMES.includes(host)) return true;
  if (!networks) return false;
  const fromBrowser = headers.origin ?? headers.referer ?? /^Mozilla\//.test(headers["user-agent"] ?? "");
  return !fromBrowser || isIP(host) > 0 || [bound, hostname()].some((name) => name.toLowerCase() === host);
}

/** Null for a request that may pass. `peer` is the client's IP address. */
export function refusal(
  headers: IncomingHttpHeaders,
  peer: string,
  access: Access,
  linkable: boolean,
): { code: number; cause: string } | null {
  const { token, networks } = access;
  if (isCrossSite(headers) && !(linkable && followsLink(headers)))
    return { code: 403, cause: "Requests from other web pages are refused." };
  const allowed = networks?.check(peer, familyOf(peer));
  if (allowed && namesThisHost(headers, access)) return null;
  if (token) {
    const valid = timingSafeEqual(digest(offeredToken(headers.authorization)), digest(token));
    return valid ? null : { code: 401, cause: "The bearer token is missing or wrong." };
  }
  if (allowed === false) return { code: 403, cause: `The address ${peer} is in no network that is allowed.` };
  return namesThisHost(headers, access) ? null : { code: 403, cause: "The Host header names another host." };
}
