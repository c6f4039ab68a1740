import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { Publisher, Pull, Push, Router } from "zeromq";
import { MessageMemory } from "../../dist/src/bsread/memory.js";
import { unpack } from "../../dist/src/bsread/packed.js";
import { Packer } from "../../dist/src/bsread/packer.js";
import { parseAddress } from "../../dist/src/transport/address.js";
import { Receiver } from "../../dist/src/transport/receiver.js";
import { Session } from "../../dist/src/transport/zmtp/session.js";
import { PeerError } from "../../dist/src/transport/zmtp/wire.js";
import { atEnd, freePort, scratch, until } from "../support/processes.js";
import { check, mutations, sample } from "../support/properties.js";
import { startProxy } from "../support/streams.js";
import { recordWire, takeIn } from "../support/wire.js";

const lengths = fc.oneof(fc.nat(20), fc.constantFrom(0, 255, 256, 65_535, 65_536, 300_000));
const MESSAGES = sample(fc.array(lengths, { minLength: 1, maxLength: 6 }), 12).map((all, message) =>
  all.map((length, frame) => Buffer.alloc(length, `${message}.${frame} `)),
);

async function bound(t, Type, address, options) {
  const socket = new Type({ linger: 0, ...options });
  await socket.bind(address);
  atEnd(t, () => socket.close());
  return socket;
}

function receive(t, address, mode = "pull") {
  const events = [];
  const receiver = new Receiver(parseAddress(address), mode, new MessageMemory(), (event) =>
    events.push(event.type === "message" ? unpack(event.packed) : event),
  );
  atEnd(t, () => receiver.close());
  return { receiver, events, gets: (count) => until(() => events.length >= count) };
}

const local = async () => `tcp://127.0.0.1:${await freePort()}`;

test("zeromq's bytes give zeromq's frames, wherever they are split, and damaged ones never more than an error", async (t) => {
  const port = await freePort();
  const push = await bound(t, Push, `tcp://127.0.0.1:${port}`);
  const tap = await recordWire(t, port);
  const pull = new Pull({ linger: 0 });
  atEnd(t, () => pull.close());
  pull.connect(tap.address);
  const theirs = [];
  for (const frames of MESSAGES) theirs.push(await push.send(frames).then(() => pull.receive()));
  const wire = tap.bytes();
  const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 12 }), fc.integer({ min: 1, max: 200_000 })), {
    minLength: 1,
  });
  for (const sizes of sample(cuts, 60)) assert.deepEqual(takeIn(wire, [...sizes, 5000]), theirs);

  const start = wire.subarray(0, 3000);
  const seen = { read: 0, refused: 0 };
  check(mutations, (mutate) => {
    try {
      assert.ok(takeIn(Buffer.concat([mutate(start), wire.subarray(3000)]), [70_000]).length <= wire.length);
      seen.read++;
    } catch (error) {
      if (!(error instanceof PeerError)) throw error;
      seen.refused++;
    }
  });
  assert.ok(seen.read > 20 && seen.refused > 20, JSON.stringify(seen));
});

test("a message beyond the limits costs that message, and no memory", () => {
  const got = [];
  const memory = new MessageMemory();
  const listener = {
    write() {},
    onOpen() {},
    onMessage: (message) => got.push(typeof message === "string" ? message : unpack(message)),
  };
  const session = new Session("PULL", new Packer(memory, 1000), listener);
  const version2 = [0xff, 0, 0, 0, 0, 0, 0, 0, 1, 0x7f, 1, 8, 0, 0];
  const million = Buffer.alloc(2e6, "\x01\0");
  const long = Buffer.concat([Buffer.from([2, 0, 0, 0, 0, 0, 0, 4, 0]), Buffer.alloc(1024)]);
  takeIn(
    Buffer.concat([Buffer.from(version2), million, Buffer.from([0, 0]), long, Buffer.from([0, 1, 65])]),
    [1e6],
    session,
  );
  assert.deepEqual(got, ["more than 50000 channels", "the message is larger than 1000 bytes", [Buffer.from("A")]]);
});

test("PULL works over TCP, IPv6, a host name and ipc, and a break has its place among the messages", async (t) => {
  const port = await freePort();
  const ipc = `ipc://${join(scratch(t), "stream")}`;
  const places = [
    [await local()],
    [`tcp://127.0.0.1:${port}`, `localhost:${port}`],
    [ipc],
    [`tcp://[::1]:${await freePort()}`],
  ];
  for (const [address, name = address] of places) {
    const push = await bound(t, Push, address, { linger: 5000, ipv6: address.includes("[") }).catch(() => null);
    if (!push && address.includes("[")) continue;
    const { events, gets } = receive(t, name);
    for (const frames of MESSAGES) await push.send(frames);
    push.close();
    await gets(MESSAGES.length + 2);
    assert.deepEqual(
      events.map((event) => event.type ?? event),
      ["connected", ...MESSAGES, "broken"],
    );
  }
});

test("SUB subscribes, heartbeats are answered, and a ping shows that the link is drained", async (t) => {
  const address = await local();
  const pub = await bound(t, Publisher, address, { heartbeatInterval: 20, heartbeatTimeout: 1000 });
  const { receiver, events } = receive(t, address, "sub");
  await until(() => pub.send("hello").then(() => events.length > 1));
  const since = performance.now() + 1500;
  await until(() => receiver.drainedAt() > since);
  assert.deepEqual(
    events.filter(({ type }) => type),
    [{ type: "connected" }],
  );
});

test("libzmq accepts us in versions 2.0 and 3.0 too", async (t) => {
  for (const [at, version] of [
    [10, 1],
    [11, 0],
  ]) {
    for (const [Type, mode] of [
      [Push, "pull"],
      [Publisher, "sub"],
    ]) {
      const [port, front] = [await freePort(), await freePort()];
      const socket = await bound(t, Type, `tcp://127.0.0.1:${port}`);
      // Each side is made to believe that the other is of the older version.
      const server = createServer((client) => {
        const upstream = connect(port, "127.0.0.1");
        for (const [from, to] of [
          [client, upstream],
          [upstream, client],
        ]) {
          let passed = 0;
          from.on("error", () => {}).on("close", () => to.destroy());
          from.on("data", (bytes) => {
            if (at >= passed && at < passed + bytes.length) bytes[at - passed] = version;
            passed += bytes.length;
            to.write(bytes);
          });
        }
      });
      await once(server.listen(front, "127.0.0.1"), "listening");
      atEnd(t, () => server.close());
      const { events } = receive(t, `127.0.0.1:${front}`, mode);
      await until(() => socket.send(["a", "b"]).then(() => events.length > 1));
      assert.deepEqual(events.slice(0, 2), [{ type: "connected" }, [Buffer.from("a"), Buffer.from("b")]]);
    }
  }
});

test("a peer of the wrong kind is named", async (t) => {
  const [router, secured, web] = [await local(), await local(), await freePort()];
  await bound(t, Router, router);
  await bound(t, Push, secured, { plainServer: true });
  const server = createServer((client) =>
    client
      .on("error", () => {})
      .end("HTTP/1.1 400 Bad Request\r\n\r\n")
      .resume(),
  );
  await once(server.listen(web, "127.0.0.1"), "listening");
  atEnd(t, () => server.close());
  const causes = {
    [router]: /a ROUTER socket, not a PUSH/,
    [secured]: /mechanism "PLAIN"/,
    [`127.0.0.1:${web}`]: /does not speak ZeroMQ/,
  };
  for (const [address, cause] of Object.entries(causes)) {
    const { events, gets } = receive(t, address);
    await gets(1);
    assert.equal(events[0].type, "mismatch");
    assert.match(events[0].cause, cause);
  }
});

test("JeroMQ's XPUB is taken in version 2.0, where it gives its type as 9", async (t) => {
  const port = await freePort();
  const wire = Buffer.from([0xff, 0, 0, 0, 0, 0, 0, 0, 1, 0x7f, 1, 9, 0, 0, 0, 1, 65]);
  const server = createServer((client) =>
    client
      .on("error", () => {})
      .resume()
      .write(wire),
  );
  await once(server.listen(port, "127.0.0.1"), "listening");
  atEnd(t, () => server.close());
  const { events, gets } = receive(t, `127.0.0.1:${port}`, "sub");
  await gets(2);
  assert.deepEqual(events, [{ type: "connected" }, [Buffer.from("A")]]);
});

/** A receiver behind a proxy, which has had its first message. */
async function behindProxy(t, options) {
  const port = await freePort();
  const push = await bound(t, Push, `tcp://127.0.0.1:${port}`, options);
  const proxy = await startProxy(t, port);
  const link = { push, proxy, sent: "", ...receive(t, `127.0.0.1:${proxy.port}`) };
  proxy.onRequest = (bytes) => {
    link.sent += bytes.toString("latin1");
  };
  await push.send("first");
  await link.gets(2);
  return link;
}

test("a source with heartbeats does not hang up on a receiver that is paused for longer than it waits", async (t) => {
  const link = await behindProxy(t, { heartbeatInterval: 50, heartbeatTimeout: 1000 });
  await until(() => link.sent.includes("PONG"));
  link.receiver.paused = true;
  link.sent = "";
  // There are ten of these a second.
  await until(() => link.sent.split("PONG").length > 20);
  await link.push.send("second");
  link.receiver.paused = false;
  await link.gets(3);
  assert.deepEqual(link.events.slice(1), [[Buffer.from("first")], [Buffer.from("second")]]);
});

test("a source without heartbeats is sent nothing during a pause, and is not given up for its silence", async (t) => {
  t.mock.timers.enable({ apis: ["setInterval"] });
  const link = await behindProxy(t);
  for (const paused of [true, false]) {
    link.receiver.paused = paused;
    t.mock.timers.tick(60_000);
  }
  await link.push.send("second");
  await link.gets(3);
  assert.deepEqual(link.events[2], [Buffer.from("second")]);
  assert.doesNotMatch(link.sent, /P[IO]NG/);
});

for (const [last, options] of [
  ["PING", {}],
  ["PONG", { heartbeatInterval: 50, heartbeatTimeout: 60_000 }],
]) {
  test(`a host that falls silent is given up after 20 s, also when a ${last} of ours is on its way`, async (t) => {
    t.mock.timers.enable({ apis: ["setInterval"] });
    const link = await behindProxy(t, options);
    if (last === "PONG") await until(() => link.sent.includes(last));
    link.proxy.stall();
    await until(() => {
      if (last === "PING") link.receiver.drainedAt();
      return link.sent.includes(last);
    });
    t.mock.timers.tick(19_900);
    assert.ok(link.receiver.connected);
    t.mock.timers.tick(100);
    assert.deepEqual(link.events.at(-1), { type: "broken", cause: "it does not answer" });
  });
}

test("an idle source with rare heartbeats is asked before it is given up", async (t) => {
  t.mock.timers.enable({ apis: ["setInterval"] });
  const link = await behindProxy(t, { heartbeatInterval: 50, heartbeatTimeout: 60_000 });
  await until(() => link.sent.includes("PONG"));
  t.mock.timers.tick(10_000);
  await until(() => link.sent.includes("PING"));
});
