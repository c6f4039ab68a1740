// Stream addresses, as people type them.
import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { resolve } from "node:path";
import * as z from "zod";
import { codeOf, messageOf, UserError } from "../system/errors.js";
import { within } from "../system/signal.js";
import { plainly } from "../system/typed.js";
import { unbracket } from "../system/units.js";

export interface Address {
  /** As ZeroMQ takes it. */
  url: string;
  /** Null for ipc://. */
  tcp: { host: string; port: number } | null;
}

export function tcpAddress(host: string, port: number): Address {
  return { url: `tcp://${host.includes(":") ? `[${host}]` : host}:${port}`, tcp: { host, port } };
}

/** ZeroMQ's option of that name. With it, `*` binds both families. */
export const ipv6 = (address: Address): boolean => /[:*]/.test(address.tcp?.host ?? "");

/** Throws an error that says what is wrong. */
export function parseAddress(typed: string): Address {
  const [, scheme = "tcp", rest] = /^(?:([a-z][a-z0-9+]*):\/\/)?(.*)$/is.exec(
    /^\s*ipc:/i.test(typed) ? typed.trim() : plainly(typed),
  ) as RegExpExecArray;
  if (scheme.toLowerCase() === "ipc" && rest && Buffer.byteLength(rest) < 104)
    return { url: `ipc://${rest}`, tcp: null };
  if (scheme.toLowerCase() === "ipc") throw new Error("an ipc:// path has 1 to 103 bytes");
  if (scheme.toLowerCase() !== "tcp") throw new Error(`streams use tcp:// or ipc://, not ${scheme}://`);
  const hostAndPort = rest.replace(/\/+$/, "");
  if (/^[^[]*:.*:/.test(hostAndPort) && !hostAndPort.includes("/")) {
    throw new Error("an IPv6 address needs brackets and a port, as in [::1]:9999");
  }
  const [, bracketed, digits] = /^(\[[^\]]*\]|[^:]*):([^:]*)$/.exec(hostAndPort) ?? [];
  if (digits === undefined) throw new Error("expected host:port, as in tcp://localhost:9999");
  const port = /^\d+$/.test(digits) ? Number(digits) : 0;
  if (port < 1 || port > 65535) throw new Error("the port must be a number from 1 to 65535");
  const host = unbracket(bracketed);
  if (host === "*" || host === "") throw new Error("name the host to connect to, as in tcp://localhost:9999");
  if (!isIP(host) && (!/^[a-z0-9][\w.-]*$/i.test(host) || /^[\d.]+$/.test(host))) {
    throw new Error(`${JSON.stringify(host)} is neither a host name nor an IP address`);
  }
  return tcpAddress(host, port);
}

/** Several buffers that hold one stream. */
export interface TwinsAddress {
  url: string;
  twins: Address[];
}

const isTwins = (typed: string): boolean => !/^\s*ipc:/i.test(typed) && typed.includes("+");

/** A host without a port has that of the next, as in a+b:8082. */
function parseTwins(typed: string): TwinsAddress {
  const parts = typed.split("+");
  const portOf = (part: string): string | undefined => /:\s*\d+[\s/]*$/.exec(part)?.[0];
  const twins = parts.map((part, at) => {
    if (part.trim() === "") throw new Error("expected a buffer on either side of each +, as in tcp://a:8082+b:8082");
    return parseAddress(
      /:(?!\/\/)[^\]]*$/.test(part) ? part : part + (parts.slice(at).map(portOf).find(Boolean) ?? ""),
    );
  });
  if (twins.some(({ tcp }) => !tcp)) throw new Error("twins are reached by tcp://");
  const hosts = twins.map(({ url }) => url.slice("tcp://".length));
  if (new Set(hosts).size < hosts.length) throw new Error("a twin is listed twice");
  return { url: `tcp://${hosts.join("+")}`, twins };
}

/** Servers of a NATS cluster, and perhaps the name of a stream in it. */
export interface ClusterAddress {
  url: string;
  servers: string[];
  name: string | null;
}

export const isStreamName = (name: string): boolean => /^[\w-]{1,100}$/.test(name);

const NATS_PORT = 4222;
const isCluster = (typed: string): boolean => /^\s*nats:/i.test(typed);

function parseClusterAddress(typed: string): ClusterAddress {
  if (typed.includes("@")) {
    throw new Error(
      "credentials in an address would show in the process list; set NATS_USER and NATS_PASSWORD, or NATS_CREDS",
    );
  }
  const [, hosts, name] = /^nats:\/\/([^/]*)\/?(.*?)\/*$/is.exec(typed.trim().replace(/\+nats:\/\//gi, "+")) ?? [];
  if (hosts === undefined) throw new Error("expected nats://host:4222/NAME, with + between several servers");
  if (name && !isStreamName(name)) throw new Error("a stream's name has letters, digits, _ and - only");
  const servers = hosts
    .split("+")
    .map((host) => parseAddress(/:[^\]]*$/.test(host) ? host : `${host}:${NATS_PORT}`).url.slice("tcp://".length));
  return { url: `nats://${servers.join("+")}${name && `/${name}`}`, servers, name: name || null };
}

/** A file of streams, and perhaps the name of a stream in it. */
export interface FileAddress {
  url: string;
  /** Absolute. */
  path: string;
  name: string | null;
}

const YAML_FILE = /^(.*\.ya?ml)(?:\/([^/.]*))?\/?$/is;

/** A file with another ending than .yaml or .yml is known by the beginning of its path. */
const isFile = (typed: string): boolean =>
  !/^\s*[a-z]+:\/\//i.test(typed) && (YAML_FILE.test(typed.trim()) || /^\s*\.{0,2}\//.test(typed));

function parseFileAddress(typed: string): FileAddress {
  const [, file = typed.trim(), name] = YAML_FILE.exec(typed.trim()) ?? [];
  const path = resolve(file);
  return { url: name ? `${path}/${name}` : path, path, name: name || null };
}

export type CatalogueAddress = ClusterAddress | FileAddress;

function parseCatalogueAddress(typed: string): CatalogueAddress {
  if (isFile(typed)) return parseFileAddress(typed);
  if (isCluster(typed)) return parseClusterAddress(typed);
  throw new Error("expected a file of streams, as streams.yaml, or a cluster, as nats://a:4222+b:4222");
}

function parsedBy<T>(parse: (typed: string) => T): z.ZodType<T, string> {
  return z.string().transform((typed, context) => {
    try {
      return parse(typed);
    } catch (error) {
      context.addIssue(messageOf(error));
      return z.NEVER;
    }
  });
}

export const address = parsedBy(parseAddress);
export const clusterAddress = parsedBy(parseClusterAddress);
export const catalogueAddress = parsedBy(parseCatalogueAddress);

export type StreamAddress = Address | TwinsAddress | CatalogueAddress;

export const isCatalogue = (stream: StreamAddress): stream is CatalogueAddress => "name" in stream;

const parseStream = (typed: string): StreamAddress =>
  isCluster(typed) || isFile(typed)
    ? parseCatalogueAddress(typed)
    : isTwins(typed)
      ? parseTwins(typed)
      : parseAddress(typed);

/** The buffers or sources that it names itself. */
export const endpointsOf = (stream: StreamAddress): Address[] =>
  "twins" in stream ? stream.twins : "tcp" in stream ? [stream] : [];

export const addressList = z
  .string()
  .transform((typed) => typed.replace(/,\s*$/, "").split(","))
  .pipe(z.array(parsedBy(parseStream)))
  .refine((all) => {
    const urls = all.flatMap((stream) => ("twins" in stream ? stream.twins : stream)).map(({ url }) => url);
    return new Set(urls).size === urls.length;
  }, "a stream is listed twice");

const lookups = new Map<string, Promise<string>>();

/**
 * The address of a host, IPv4 if it has one, as sources seldom bind the other. A look-up occupies one of Node's few
 * helper threads until the name server answers, so there is only one at a time for each name.
 */
export function resolveHost(host: string): Promise<string> {
  if (isIP(host)) return Promise.resolve(host);
  const found =
    lookups.get(host) ??
    lookup(host, { all: true })
      .then((all) => (all.find(({ family }) => family === 4) ?? all[0]).address)
      .finally(() => lookups.delete(host));
  lookups.set(host, found);
  return found;
}

/** A receiver would try an unknown host for ever, in silence. A slow name server is not waited for. */
export async function checkHost({ tcp }: Address, patienceMs: number): Promise<void> {
  if (!tcp) return;
  await within(patienceMs, resolveHost(tcp.host)).catch((error: unknown) => {
    throw new UserError(`cannot resolve the host ${tcp.host} (${codeOf(error)})`);
  });
}

/** Where to bind, given `*`, an IP address, an interface or `localhost`. */
export const bindAddress = (host: string, port: number): Address =>
  tcpAddress(host === "localhost" ? "127.0.0.1" : unbracket(host), port);
