import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { parse } from "yaml";
import { acquire, freePort, scratch, start, startWriter } from "../support/processes.js";
import { ids, startBuffered } from "../support/streams.js";

const shipped = (name) => fileURLToPath(new URL(`../../monitoring/${name}`, import.meta.url));
const { rules } = parse(readFileSync(shipped("alerts.yml"), "utf8")).groups[0];

async function promtool(t, command, content) {
  const path = join(scratch(t), "input.json");
  writeFileSync(path, JSON.stringify(content));
  const running = start(t, "promtool", [command, "rules", path]);
  assert.equal(await running.exit(), 0, running.stdout + running.stderr);
}

/** Samples are 15 s apart. Each case has the alerts that fire after five minutes; no other may. */
const CASES = [
  [
    {
      source_alive: "1x9 0 1x9",
      missing_pulses_total: "7x20",
      history_degraded: "0x20",
      cluster_lag_seconds: "0x15 20 0x3",
    },
  ],
  [{ up: "1x9 0x10" }, "BsreadBufferDown"],
  [{ source_alive: "1x9 0x10" }, "BsreadSourceDown"],
  [{ missing_pulses_total: "7x9 12x10" }, "BsreadHoles"],
  [{ missing_pulses_total: "900x5 0x3 5x10" }, "BsreadHoles"],
  [{ missing_pulses_total: "7x9 12 7x9" }],
  [{ missing_pulses_total: "7x9 12x10", lacking_pulses: "7x9 12 7x9" }],
  [{ missing_pulses_total: "7x9 12x10", lacking_pulses: "7x9 12x10" }, "BsreadHoles"],
  [{ silent_channels: "0x9 150x10" }, "BsreadChannelsSilent"],
  [{ silent_channels: "0x9 150 0x9" }],
  [{ history_degraded: "0x9 1x10" }, "BsreadHistoryDegraded"],
  [{ history_degraded: "0x20", history_dropped_total: "0x9 3x10" }, "BsreadHistoryDegraded"],
  [{ reader_overruns_total: "0x9 1x10" }, "BsreadRingTooShort"],
  [{ push_lost_messages_total: "0x9 1x10" }, "BsreadRingTooShort"],
  [{ reader_lag_messages: "90x20", held_messages: "100x20" }, "BsreadReaderFallingBehind"],
  [{ reader_lag_messages: "10x20", held_messages: "100x20" }],
  [{ reader_lag_messages: "900x20", held_messages: "100x20", history_degraded: "0x20" }],
  [{ cluster_lag_seconds: "0+15x20", cluster_degraded: "0x20" }, "BsreadClusterLag"],
  [{ cluster_degraded: "1x20" }, "BsreadClusterLag"],
  [{ cluster_lost_messages_total: "0x9 40x10" }, "BsreadClusterLoss"],
  [{ cluster_rivals: "0x9 1x10" }, "BsreadClusterRivals"],
];

test("each alert fires on its fault, and on nothing else", async (t) => {
  assert.deepEqual(new Set(CASES.flatMap(([, ...alerts]) => alerts)), new Set(rules.map(({ alert }) => alert)));
  const seriesOf = (name) =>
    `${name === "up" ? "" : "sf_bsread_buffer_"}${name}{job="sf-bsread",instance="bpm"${name.includes("_lag_m") ? ',reader="w"' : ""}}`;
  const tests = CASES.map(([samples, ...alerts]) => ({
    interval: "15s",
    input_series: Object.entries(samples).map(([name, values]) => ({ series: seriesOf(name), values })),
    promql_expr_test: [
      {
        expr: 'count by (alertname, instance) (ALERTS{alertstate="firing"})',
        eval_time: "5m",
        exp_samples: alerts.map((alert) => ({ labels: `{alertname="${alert}",instance="bpm"}`, value: 1 })),
      },
    ],
  }));
  await promtool(t, "test", { rule_files: [shipped("alerts.yml")], evaluation_interval: "15s", tests });
});

test("the dashboard's queries are valid, and they and the alerts name only metrics that a buffer serves", async (t) => {
  const { panels, templating } = JSON.parse(readFileSync(shipped("dashboard.json"), "utf8"));
  const queries = panels.flatMap(({ targets }) => targets.map(({ expr }) => expr));
  const asRules = queries.map((expr, at) => ({ record: `panel${at}`, expr }));
  await promtool(t, "check", { groups: [{ name: "dashboard", rules: asRules }] });

  const cluster = ["--cluster", `nats://127.0.0.1:${await freePort()}/bpm`, "--cluster_age", "1h"];
  const { buffer, feed } = await startBuffered(t, ["--history", scratch(t), "--history_age", "1h", ...cluster]);
  await feed([1, 2]);
  await startWriter(t, buffer.address);
  await buffer.reaches(({ readers }) => readers.length > 0);
  const served = (await buffer.call("GET", "/metrics")).match(/^\w+/gm);
  const named = JSON.stringify([queries, templating, rules]).match(/sf_bsread_\w+/g);
  assert.ok(named.length > panels.length);
  assert.deepEqual(
    named.filter((name) => !served.includes(name)),
    [],
  );
});

test("a writer that asks for more than the ring holds is counted", async (t) => {
  const { buffer, feed } = await startBuffered(t, ["-b", 10]);
  const overruns = async () =>
    Number(/^\w+_reader_overruns_total (\d+)/m.exec(await buffer.call("GET", "/metrics"))[1]);
  await feed(ids(1, 30));
  await acquire(t, buffer.address, 21, 30);
  assert.equal(await overruns(), 0);
  await acquire(t, buffer.address, 20, 30);
  assert.equal(await overruns(), 1);
});
