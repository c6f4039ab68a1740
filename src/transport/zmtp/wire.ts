// The bytes of ZMTP, ZeroMQ's wire protocol: RFC 15 for version 2.0, RFC 23 for 3.0 and RFC 37 for 3.1.

/** The peer has broken the protocol, or is not what we can talk to. The text says how. */
export class PeerError extends Error {}

export const MORE = 1;
export const LONG = 2;
export const COMMAND = 4;

/** In the order of their numbers in version 2.0. The last two are not in its RFC, but JeroMQ sends them. */
export const SOCKET_TYPES = ["PAIR", "PUB", "SUB", "REQ", "REP", "DEALER", "ROUTER", "PULL", "PUSH", "XPUB", "XSUB"];

/** The kinds of socket that we can be, each with those that it can talk to. */
export const PEERS = { PULL: ["PUSH"], SUB: ["PUB", "XPUB"], PUB: ["SUB", "XSUB"], DEALER: ["ROUTER"] };
export type SocketKind = keyof typeof PEERS;

/** The signature and the major version. What follows them depends on the peer's version. */
export const GREETING_START = Buffer.from([0xff, 0, 0, 0, 0, 0, 0, 0, 1, 0x7f, 3]);
export const GREETING_BYTES = { 2: 12, 3: 64 };

/** The minor version, the security mechanism, and zeros. */
export const GREETING_REST = Buffer.concat([Buffer.from("\x01NULL")], GREETING_BYTES[3] - GREETING_START.length);

export function frame(body: Buffer, flags = 0): Buffer {
  if (body.length <= 255) return Buffer.concat([Buffer.from([flags, body.length]), body]);
  const head = Buffer.alloc(9);
  head[0] = flags | LONG;
  head.writeUInt32BE(body.length, 5);
  return Buffer.concat([head, body]);
}

const shortText = (text: string): Buffer => Buffer.concat([Buffer.from([text.length]), Buffer.from(text)]);

export const command = (name: string, ...data: Buffer[]): Buffer =>
  frame(Buffer.concat([shortText(name), ...data]), COMMAND);

export const readyCommand = (kind: SocketKind): Buffer =>
  command("READY", shortText("Socket-Type"), Buffer.alloc(3), shortText(kind));

export function parseCommand(body: Buffer): { name: string; data: Buffer } {
  if (body.length === 0 || body[0] >= body.length) throw new PeerError("it sent a command without a name");
  return { name: body.toString("latin1", 1, 1 + body[0]), data: body.subarray(1 + body[0]) };
}

/** A READY command's data is a list of properties: a short name, and a value after its length in four bytes. */
export function socketTypeOf(data: Buffer): string {
  for (let at = 0; at < data.length && at + data[at] + 5 <= data.length; ) {
    const name = data.toString("latin1", at + 1, at + 1 + data[at]);
    const start = at + data[at] + 5;
    at = start + data.readUInt32BE(start - 4);
    if (name.toLowerCase() === "socket-type") return data.toString("latin1", start, Math.min(at, start + 20));
  }
  throw new PeerError("it does not say what kind of socket it is");
}
