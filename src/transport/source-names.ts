// The names of a source, by which two buffers are known to be on the same one however its address was spelled.
import { hostname, networkInterfaces } from "node:os";
import { within } from "../system/signal.js";
import { type Address, resolveHost } from "./address.js";

const LOOKUP_MS = 500;

const isLoopback = (host: string): boolean => /^(localhost$|::1$|127\.)/i.test(host);

function namesOfThisHost(): string[] {
  try {
    const outer = Object.values(networkInterfaces()).flatMap((all) => all?.filter(({ internal }) => !internal) ?? []);
    return [hostname(), ...outer.map(({ address }) => address)];
  } catch {
    // A service may be forbidden to list the interfaces.
    return [hostname()];
  }
}

/** `ip` is that for which the address's host stands, if known. A source on this host has all of this host's names. */
export function sourceNames({ url, tcp }: Address, ip?: string): string[] {
  if (!tcp) return [`${hostname()} ${url}`];
  const hosts = [tcp.host, ip ?? tcp.host].flatMap((host) => (isLoopback(host) ? namesOfThisHost() : host));
  return [...new Set(hosts.map((host) => `${host.toLowerCase()}:${tcp.port}`))];
}

/** A function that gives the names. While the name server has not told the IP address, it gives none and asks again. */
export async function lookUpSourceNames(address: Address): Promise<() => string[]> {
  let names: string[] = [];
  const lookUp = async (): Promise<void> => {
    const ip = address.tcp ? await resolveHost(address.tcp.host).catch(() => null) : undefined;
    if (ip !== null) names = sourceNames(address, ip);
  };
  await within(LOOKUP_MS, lookUp());
  return () => {
    if (names.length === 0) void lookUp();
    return names;
  };
}

/** A buffer that has told no names may be on any source. */
export const areApart = (a: readonly string[] = [], b: readonly string[] = []): boolean =>
  a.length > 0 && b.length > 0 && !a.some((name) => b.includes(name));
