import assert from "node:assert/strict";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { acquire, scratch, tool } from "../support/processes.js";
import { message, startBuffered } from "../support/streams.js";

const NAME = "Tür\x1b[2J\x7f\u009b31m\u202e\u2066\u200f\u061c\u2028\u{e0041}";
const SHOWN = String.raw`Tür\u001b[2J\u007f\u009b31m\u202e\u2066\u200f\u061c\u2028\udb40\udc41`;

test("controls and invisible characters are spelled out in tables, JSON, logs, replies and refusals", async (t) => {
  const { address, buffer, feed } = await startBuffered(t);
  await feed([1], (id) => message(id, [{ name: NAME, value: Float64Array.of(1) }]));
  const writer = await acquire(t, address, 1, 1);
  const { stderr: log } = await acquire(t, address, 1, 1, ["--channels", "Tor"]);
  const json = (await tool(t, "inspect", writer.file, "--json")).stdout;
  const copy = join(scratch(t), NAME);
  copyFileSync(writer.file, copy);
  const outputs = {
    json,
    table: (await tool(t, "inspect", writer.file)).stdout,
    log,
    reply: await (await fetch(`http://127.0.0.1:${buffer.restPort}/channels`)).text(),
    record: (await tool(t, "record", address, join(scratch(t), NAME), "--start", 1, "--stop", 1)).stdout,
    recovered: (await tool(t, "recover", copy)).stdout,
    misuse: (await tool(t, NAME)).stderr,
    refusal: (await tool(t, "inspect", NAME)).stderr,
  };
  for (const [kind, text] of Object.entries(outputs)) {
    assert.ok(text.includes(SHOWN), `${kind}: ${text}`);
    for (const character of NAME.replace(/[ -~ü]/g, "")) assert.ok(!text.includes(character), kind);
  }
  assert.equal(JSON.parse(json).channels[0].name, NAME);
  assert.ok(log.split("\n").some((line) => line && JSON.parse(line).msg.includes(NAME)));
});
