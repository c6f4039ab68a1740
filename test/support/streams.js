// Sources, clients and messages for tests. Messages are built here by hand, not by the code under test.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Publisher, Pull, Push, XPublisher } from "zeromq";
import { atEnd, freePort, startBuffer } from "./processes.js";

export { BASE, ids } from "./ids.js";
export const EMPTY = Buffer.alloc(0);

export const bytesOf = (array) => Buffer.from(array.buffer, array.byteOffset, array.byteLength);

/** Each channel is its entry of the data header, with its `value` as a typed array, a string or null. */
export function message(
  id,
  channels = [{ name: "A", value: Float64Array.of(id) }],
  { time = Date.now() / 1000, ...header } = {},
) {
  const dataHeader = JSON.stringify({ htype: "bsr_d-1.1", channels: channels.map(({ value: _, ...entry }) => entry) });
  const global_timestamp = { sec: Math.floor(time), ns: Math.floor((time % 1) * 1e9) };
  const hash = createHash("md5").update(dataHeader).digest("hex");
  const frames = [
    JSON.stringify({ htype: "bsr_m-1.1", pulse_id: id, global_timestamp, hash, ...header }),
    dataHeader,
  ].map((text) => Buffer.from(text));
  for (const { value, encoding } of channels) {
    const stamp = bytesOf(BigInt64Array.of(BigInt(global_timestamp.sec), BigInt(global_timestamp.ns)));
    if (value === null) frames.push(EMPTY, EMPTY);
    else
      frames.push(
        typeof value === "string" ? Buffer.from(value) : bytesOf(value),
        encoding === "big" ? stamp.swap64() : stamp,
      );
  }
  return frames;
}

/** A message of this many bytes, each equal to its id's last. */
export const bulky = (bytes) => (id) =>
  message(id, [{ name: "A", type: "uint8", shape: [bytes], value: Buffer.alloc(bytes, id % 256) }]);

export const fixture = (name) => new URL(`../fixtures/${name}`, import.meta.url).pathname;

export function capture(name) {
  const lines = readFileSync(fixture(`${name}.jsonl`), "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  return lines.map((line) => ({ ...line, frames: line.frames.map((frame) => Buffer.from(frame, "base64")) }));
}

export async function startSource(t, { port, pub = false, host = "127.0.0.1", ...options } = {}) {
  port ??= await freePort();
  const socket = new (pub === "watched" ? XPublisher : pub ? Publisher : Push)({
    linger: 0,
    sendTimeout: 60_000,
    ipv6: host.includes(":"),
    ...options,
  });
  const address = `tcp://${host}:${port}`;
  await socket.bind(address);
  atEnd(t, () => socket.close());
  const send = (frames) => socket.send(frames);
  const sendIds = async (list, build = message) => {
    for (const id of list) await send(build(id));
  };
  return { port, address, socket, send, sendIds };
}

/** A source and a buffer. `feed` returns once the buffer has the messages. */
export async function startBuffered(t, flags, options) {
  const source = await startSource(t);
  const buffer = await startBuffer(t, source.address, flags, options);
  const feed = async (list, build, to = buffer) => {
    const before = (await to.statistics()).messages;
    await source.sendIds(list, build);
    await to.received(before + list.length);
  };
  return { source, buffer, feed, address: buffer.address };
}

export function startClient(t, address) {
  const socket = new Pull({ linger: 0, receiveTimeout: 60_000 });
  socket.connect(address);
  atEnd(t, () => socket.close());
  const take = async (count) => {
    const messages = [];
    while (messages.length < count) messages.push(await socket.receive());
    return messages;
  };
  return { socket, take, takeIds: async (count) => (await take(count)).map(([header]) => JSON.parse(header).pulse_id) };
}

/** Sends at the machine's pace: the id that is ten higher goes out 100 ms later. `at` runs before the id of its key. */
export async function sendPaced(source, list, at = {}, build = message) {
  const begun = performance.now();
  for (const id of list) {
    await sleep(begun + 10 * (id - list[0]) - performance.now());
    await at[id]?.();
    await source.send(build(id));
  }
}

/**
 * Forwards a port. `cut` breaks its connections, and while `blocked` it takes no new ones. Between `stall` and
 * `resume` it holds all bytes back.
 */
export async function startProxy(t, target, port) {
  const sockets = new Set();
  let held = null;
  const proxy = {
    port: port ?? (await freePort()),
    blocked: false,
    turnedAway: 0,
    /** Hears what clients send. */
    onRequest: () => {},
    /** Hears that a client has closed its direction, while the other is still open. */
    onHangUp: () => {},
    /** The bytes that clients were sent. */
    answered: 0,
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    stall() {
      held = [];
    },
    resume() {
      for (const [to, bytes] of held) to.write(bytes);
      held = null;
    },
  };
  const server = createServer({ allowHalfOpen: true }, (client) => {
    proxy.turnedAway += proxy.blocked;
    if (proxy.blocked) return client.destroy();
    const upstream = connect(target, "127.0.0.1");
    client.on("data", (bytes) => proxy.onRequest(bytes));
    client.on("end", () => {
      proxy.onHangUp();
      client.destroySoon();
    });
    upstream.on("data", (bytes) => (proxy.answered += bytes.length));
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(from.setNoDelay());
      from.on("error", () => {}).on("close", () => sockets.delete(from) && to.destroy());
      from.on("data", (bytes) => (held ? held.push([to, bytes]) : to.write(bytes)));
    }
  });
  await once(server.listen(proxy.port, "127.0.0.1"), "listening");
  atEnd(t, () => {
    server.close();
    proxy.cut();
  });
  return proxy;
}
