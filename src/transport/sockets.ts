// What all our ZeroMQ sockets have in common.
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

export async function bind(socket: Socket, address: Address, what: string): Promise<void> {
  try {
    await socket.bind(address.url);
  } catch (error) {
    socket.close();
    // For an unknown interface, ZeroMQ reports whatever error happened to come last.
    const unknown = !["EADDRINUSE", "EACCES", "EMFILE"].includes(codeOf(error) ?? "");
    throw bindError(
      what,
      address.tcp?.port ?? 0,
      unknown ? `this host has no interface or address ${address.tcp?.host}` : error,
    );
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
