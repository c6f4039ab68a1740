import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:net";
import { test } from "node:test";
import { Push } from "zeromq";
import { bind } from "../../dist/src/transport/sockets.js";
import { freePort } from "../support/processes.js";

test("a failed bind names its true cause, whatever error ZeroMQ gives", async (t) => {
  const port = await freePort();
  const squatter = createServer().listen(port, "127.0.0.1");
  t.after(() => squatter.close());
  await once(squatter, "listening");
  for (const [host, code, cause] of [
    ["127.0.0.1", "ENOENT", /already in use$/],
    ["lo", "EAGAIN", /already in use$/],
    ["*", "EINVAL", /already in use$/],
    ["nope0", "EADDRINUSE", /no interface or address nope0$/],
  ]) {
    const socket = new Push();
    const misreporting = {
      bind: (url) => socket.bind(url).catch(() => Promise.reject(Object.assign(new Error(code), { code }))),
      close: () => socket.close(),
    };
    await assert.rejects(bind(misreporting, { url: `tcp://${host}:${port}`, tcp: { host, port } }, "output"), cause);
  }
});
