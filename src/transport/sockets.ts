// What all our ZeroMQ sockets have in common.
import { once } from "node:events";
import { createServer, isIP, type Server } from "node:net";
import { networkInterfaces } from "node:os";
import type { Socket } from "zeromq";
import { bindError, codeOf } from "../system/errors.js";
import { type Address, ipv6 } from "./address.js";

export function socketOptions(address: Address): Partial<Socket> {
  return {
    ipv6: ipv6(address),
    // Unsent messages must not hold up an exit.
    linger: 0,
    // A host that loses power closes nothing. These notice it within half a minute.
    tcpKeepalive: 1,
    tcpKeepaliveIdle: 10,
    tcpKeepaliveInterval: 5,
    tcpKeepaliveCount: 3,
  };
}

/** Binds a plain TCP server to an address as ZeroMQ takes it, where the host may be `*` or an interface. */
export async function listen(server: Server, address: Address, what: string): Promise<void> {
  const { host = "", port = 0 } = address.tcp ?? {};
  const unknown = `this host has no interface or address ${host}`;
  const ip = host === "*" ? undefined : (networkInterfaces()[host]?.[0].address ?? host);
  if (ip !== undefined && !isIP(ip)) throw bindError(what, port, unknown);
  await once(server.listen(port, ip), "listening").catch((error: unknown) => {
    throw bindError(what, port, codeOf(error) === "EADDRNOTAVAIL" ? unknown : error);
  });
}

export async function bind(socket: Socket, address: Address, what: string): Promise<void> {
  try {
    await socket.bind(address.url);
  } catch (error) {
    socket.close();
    // ZeroMQ reports whatever error happened to come last. The same port without it gives the real one.
    const server = createServer();
    if (address.tcp) await listen(server, address, what);
    server.close();
    throw bindError(what, address.tcp?.port ?? 0, error);
  }
}

/** Null after the socket's receive timeout, or once it is closed. */
export async function receive(socket: Socket & { receive(): Promise<Buffer[]> }): Promise<Buffer[] | null> {
  try {
    return socket.closed ? null : await socket.receive();
  } catch (error) {
    if (socket.closed || codeOf(error) === "EAGAIN") return null;
    throw error;
  }
}

/** For a socket with no send timeout. Resolves to false where the peer is gone or has no room. */
export async function trySend(
  socket: Socket & { send(frames: (Buffer | string)[]): Promise<void> },
  frames: (Buffer | string)[],
): Promise<boolean> {
  try {
    await socket.send(frames);
    return true;
  } catch (error) {
    if (socket.closed || ["EAGAIN", "EHOSTUNREACH"].includes(codeOf(error) ?? "")) return false;
    throw error;
  }
}
