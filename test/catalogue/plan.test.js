import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { readStreamsFile } from "../../dist/src/catalogue/file/plan.js";
import { addressList } from "../../dist/src/transport/address.js";
import { scratch } from "../support/processes.js";

const GIB = 2 ** 30;

async function plan(t, content, ...flags) {
  const path = join(scratch(t), "streams.yaml");
  writeFileSync(path, content);
  const shown = (value) => (typeof value === "string" ? value.replace(dirname(path), ".") : (value?.name ?? value));
  return [...(await readStreamsFile(path)).streams.values()]
    .flat()
    .map((buffer) => [buffer.address.url.slice(6), ...flags.map((flag) => shown(buffer.flags[flag]))]);
}

const SAMPLE = `# Zürich
defaults: {buffer_length: 6000, history_age: 12h}    # any of the buffer's flags
streams:
  bpm: {source: "tcp://ioc:9999", mode: sub, at: ["daq1:8082", "daq2:8082"]}
  cam: {source: "tcp://cam:9999", at: "daq1:8083"}
`;

for (const [how, content] of Object.entries({
  "as it is": SAMPLE,
  "with a BOM and CRLF": `\uFEFF${SAMPLE.replaceAll("\n", "\r\n")}`,
  "in UTF-16": Buffer.from(`\uFEFF${SAMPLE}`, "utf16le"),
  "in Latin-1": Buffer.from(SAMPLE, "latin1"),
  "from a web page": SAMPLE.replaceAll(" ", "\u00a0").replace(/"(.*?)"/g, "“$1”"),
  "with flags as on a command line": SAMPLE.replace("buffer_length: 6000", "--Buffer-Length: 6_000"),
  "with twins as in an address": SAMPLE.replace(/\[.*\]/, "daq1+daq2:8082"),
  "with ports apart": SAMPLE.replace(/\[.*\]/, "[daq1, daq2]").replace('"daq1:8083"', "daq1, output_port: 8083"),
  "with aliases": `x-pub: &pub {mode: sub, source: other:1}\n${SAMPLE.replace("mode: sub", "<<: *pub")}`,
})) {
  test(`a file is taken ${how}`, async (t) => {
    assert.deepEqual(await plan(t, content, "mode", "buffer_length", "history_age", "history"), [
      ["daq1:8082", "sub", 6000, 43_200_000, "./history/bpm/daq1-8082"],
      ["daq2:8082", "sub", 6000, 43_200_000, "./history/bpm/daq2-8082"],
      ["daq1:8083", "pull", 6000, 43_200_000, "./history/cam/daq1-8083"],
    ]);
  });
}

test("what is given once is shared out among a host's buffers", async (t) => {
  const content = `
defaults: {memory: 8G, rest_port: 8100, history: /data, history_age: 1h, cluster: "nats://a+b"}
hosts:
  DAQ1: {memory: 64G, disk: 100G, history: fast}
streams:
  bpm: {source: ioc:1, at: daq1+daq2:8082}
  cam: {source: cam:1, at: daq1:8083, buffer_bytes: 60G, history_bytes: 70G, history: /cam, rest_port: 80}
  gas: {source: gas:1, at: daq1:8084, history: off, cluster: none}
`;
  const flags = ["buffer_bytes", "rest_port", "history", "history_bytes", "history_age", "cluster"];
  assert.deepEqual(await plan(t, content, ...flags), [
    ["daq1:8082", 2 * GIB, 8100, "./fast/bpm/daq1-8082", 30 * GIB, 3_600_000, "bpm"],
    ["daq2:8082", 8 * GIB, 8100, "/data/bpm/daq2-8082", undefined, 3_600_000, "bpm"],
    ["daq1:8083", 60 * GIB, 80, "/cam/daq1-8083", 70 * GIB, 3_600_000, "cam"],
    ["daq1:8084", 2 * GIB, 8101, undefined, undefined, undefined, undefined],
  ]);
});

for (const [before, after, words] of [
  ["buffer_length", "bufer_length", /line 2: the key "bufer_length" is not known here; did you mean buffer_length\?/],
  ["streams:", "stream:", /line 3: .* did you mean streams\?/],
  ["mode: sub", "mode:sub", /line 4: .* put a blank after the colon/],
  ["mode: sub", "mode: pub", /line 4: bad mode "pub": expected one of pull, sub/],
  ["mode: sub", "restamp: maybe", /line 4: bad restamp "maybe": expected true or false/],
  ["mode: sub", "mode: ", /line 4: mode has no value/],
  ["mode: sub", "mode: [sub]", /line 4: mode takes a single value/],
  ["mode: sub", "mode: sub, Mode: pull", /line 4: mode is also in line 4/],
  ["mode: sub", "output_port: 7000", /line 4: at has the port 8082, and output_port has another/],
  ["mode: sub", "mode: *pub", /line 4: no &pub comes before/],
  ["bpm: {", "bpm: &own {<<: *own, ", /line 4: << merges a mapping into itself/],
  ["12h", "12:00", /line 2: bad history_age "12:00": a colon does not tell the units/],
  ["  cam", "\tcam", /line 5: it is indented with a tab/],
  ["  cam", "  bpm", /line 5: bpm is also in line 4/],
  ["  cam", "  ../cam", /line 5: a stream's name has letters/],
  ['source: "tcp://cam:9999", ', "", /line 5: cam needs a source/],
  [', at: "daq1:8083"', "", /line 5: cam needs a place/],
  ["daq1:8083", "nats://daq1:8083", /line 5: bad at/],
  [
    "daq1:8083",
    "DAQ1:8082",
    /line 5: 8082 on DAQ1 is the output port of cam, and also the output port of bpm \(line 4\)/,
  ],
  ["8083", "9082", /line 5: 9082 on daq1 is the output port of cam, and also the replay port of bpm/],
  ["12h", "12h, rest_port: 8081", /line 2: 8082 on daq1 is the REST port of cam/],
  ["12h", "12h, memory: 4G, buffer_bytes: 3G", /line 2: buffer_bytes adds up to 6.0 GiB on daq1, .* memory of 4.0 GiB/],
  ["12h", "12h, memory: 64", /line 2: memory needs a unit, as in 64G/],
  ["cam:9999", "DAQ1:8083", /line 5: the source of cam, .* is a port of its own buffer/],
  ["cam:9999", "localhost:8083", /line 5: the source of cam, tcp:..localhost:8083, is a port of its own/],
  ['ioc:9999", mode: sub', 'cam:9999"', /line 5: cam and bpm both pull from tcp:..cam:9999/],
  ["12h", "12h, cluster: nats://a/bpm", /line 2: leave the name out/],
  ["streams:", "hosts: {dag2: {disk: 1T}}\nstreams:", /line 3: no stream is at dag2; did you mean daq2\?/],
  [/.*/s, "", /line 1: the file has no streams/],
  [/.*/s, "- bpm", /line 1: expected keys with values/],
]) {
  test(`a file is refused with ${words}`, (t) => assert.rejects(plan(t, SAMPLE.replace(before, after)), words));
}

test("a file's address is told from the others", () => {
  const typed = "a+b.yaml, /etc/Streams.YML/bpm,./streams,daq.yaml:8082,ipc:///run/a.yaml";
  assert.deepEqual(
    addressList.parse(typed).map(({ path, name, url }) => (path ? [path.replace(process.cwd(), "."), name] : url)),
    [
      ["./a+b.yaml", null],
      ["/etc/Streams.YML", "bpm"],
      ["./streams", null],
      "tcp://daq.yaml:8082",
      "ipc:///run/a.yaml",
    ],
  );
});
