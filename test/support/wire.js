// Records what a ZeroMQ socket puts on the wire, and feeds such bytes to our receiver without a network.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { MessageMemory, release } from "../../dist/src/bsread/memory.js";
import { unpack } from "../../dist/src/bsread/packed.js";
import { Packer } from "../../dist/src/bsread/packer.js";
import { Session } from "../../dist/src/transport/zmtp/session.js";
import { atEnd, freePort } from "./processes.js";

/** Forwards a port. `bytes()` is all that has come back from it. */
export async function recordWire(t, target) {
  const pieces = [];
  const port = await freePort();
  const server = createServer((client) => {
    const upstream = connect(target, "127.0.0.1").on("data", (piece) => pieces.push(piece));
    for (const socket of [client, upstream]) atEnd(t, () => socket.on("error", () => {}).destroy());
    client
      .on("error", () => {})
      .pipe(upstream)
      .on("error", () => client.destroy())
      .pipe(client);
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  atEnd(t, () => server.close());
  return { address: `tcp://127.0.0.1:${port}`, bytes: () => Buffer.concat(pieces) };
}

const memory = new MessageMemory();

/** Hands a session the bytes in reads of these sizes, in turn, and returns the messages' frames. */
export function takeIn(wire, sizes, given) {
  const messages = [];
  const onMessage = (message) => {
    if (typeof message === "string") return;
    messages.push(unpack(message).map((frame) => Buffer.from(frame)));
    release(message);
  };
  const session =
    given ?? new Session("PULL", new Packer(memory, 2 ** 22), { write() {}, onOpen() {}, onPong() {}, onMessage });
  for (let at = 0, read = 0; at < wire.length; read++) {
    const count = wire.copy(session.target(), 0, at, at + sizes[read % sizes.length]);
    at += count;
    session.received(count);
  }
  return messages;
}
