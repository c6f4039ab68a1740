import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { start } from "../support/processes.js";
import { PYTHON } from "../support/python.js";
import { BASE, ids, message, startBuffered } from "../support/streams.js";
import { valuesUrl } from "../support/values.js";

async function python(t, code, ...args) {
  const running = start(t, PYTHON, ["-c", code, ...args], { env: { ...process.env, MPLBACKEND: "agg" } });
  assert.equal(await running.exit(), 0, running.stderr);
}

const CHECKS = `
import csv, http.client, io, sys, urllib.error, urllib.request
import numpy as np, pandas as pd
rows_url, bins_url, short_url, long_url = sys.argv[1:]
rows = pd.read_csv(rows_url, parse_dates=["time"], float_precision="round_trip", dtype={"SIM:SLOW": str})
p = np.arange(200)
assert list(rows.pulse_id) == list(${BASE} + p)
assert list(rows.time) == list(pd.to_datetime(1_800_000_000 * 10**9 + p * 250_000_000, utc=True))
assert np.array_equal(rows.X, np.where(p == 7, np.nan, p / 7), equal_nan=True)
assert list(rows["SIM:SLOW"].dropna()) == [str(2**62 + each) for each in range(0, 200, 10)]
texts = [row["TEXT"] for row in csv.DictReader(io.StringIO(urllib.request.urlopen(rows_url).read().decode(), newline=""))]
assert texts == list(rows.TEXT) == [f"'=\\"ü\\",\\n{each}" for each in range(200)]

bins = pd.read_csv(bins_url, float_precision="round_trip")
for measure, expected in rows.X.groupby(p // 50).agg(["min", "max", "mean", "count"]).items():
    assert np.allclose(bins["X:" + measure], expected, rtol=1e-14), measure

for url, error in [(short_url, urllib.error.HTTPError), (long_url, http.client.IncompleteRead)]:
    try:
        pd.read_csv(url)
    except error:
        continue
    sys.exit(url + " was taken for data")
`;

test("pandas reads /values exactly, agrees with its bins, and notices its errors", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  await feed(ids(BASE, BASE + 199), (id) => {
    const p = id - BASE;
    const channels = [
      { name: "X", value: Float64Array.of(p === 7 ? Number.NaN : p / 7) },
      { name: "SIM:SLOW", type: "int64", value: p % 10 ? null : BigInt64Array.of(2n ** 62n + BigInt(p)) },
      { name: "TEXT", type: "string", value: `="ü",\n${p}` },
      { name: "LONG", type: "string", value: "x".repeat(20_000) },
    ];
    return message(id, channels, { time: 1_800_000_000 + p / 4 });
  });
  const urlOf = (more) => valuesUrl(buffer, { start: BASE, stop: BASE + 199, format: "csv", ...more });
  const incomplete = { start: BASE - 10, require_complete: true };
  const queries = [
    { channels: "X,SIM:SLOW,TEXT" },
    { channel: "X", bins: 4 },
    { channel: "X", ...incomplete },
    { channel: "LONG", ...incomplete },
  ];
  await python(t, CHECKS, ...queries.map(urlOf));

  const [, example] = /```python\n(.*?)```/s.exec(
    readFileSync(new URL("../../docs/analysis.md", import.meta.url), "utf8"),
  );
  const plotted = "import matplotlib.pyplot as plt\nassert len(plt.gca().lines[0].get_ydata()) == 20";
  await python(t, example.replace("localhost:8080", `127.0.0.1:${buffer.restPort}`) + plotted);
});
