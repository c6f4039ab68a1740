// The Prometheus route. prom-client is loaded at the first request, to keep it out of start-up.
import { printable } from "./printable.js";
import type { Route } from "./routes.js";
import { VERSION } from "./version.js";

/** A name that ends in `_total` is a counter, any other a gauge. Null is left out. */
export type Metric = [
  name: string,
  help: string,
  value: number | null | { labels: Record<string, string>; value: number }[],
];

export const loadMetricsLibrary = (): Promise<typeof import("prom-client")> => import("prom-client");

const BUILD: Metric = [
  "build_info",
  "Always 1. Its label has the release.",
  [{ labels: { version: VERSION }, value: 1 }],
];

/** A label may be a client's or a sender's text, and people read the metrics in terminals. */
const printableLabels = (labels: Record<string, string>): Record<string, string> =>
  Object.fromEntries(Object.entries(labels).map(([name, text]) => [name, printable(text)]));

export function metricsRoute(prefix: string, collect: () => Metric[]): Route {
  const handle = async (): Promise<string> => {
    const { Counter, Gauge, Registry } = await loadMetricsLibrary();
    const registry = new Registry();
    const memory: Metric = ["resident_memory_bytes", "Memory that the process holds.", process.memoryUsage.rss()];
    for (const [name, help, value] of [...collect(), memory, BUILD]) {
      if (value === null) continue;
      const samples = typeof value === "number" ? [{ labels: {}, value }] : value;
      const setup = {
        name: `${prefix}_${name}`,
        help,
        labelNames: Object.keys(samples[0]?.labels ?? {}),
        registers: [registry],
      };
      const metric = name.endsWith("_total") ? new Counter(setup) : new Gauge(setup);
      for (const sample of samples) metric.inc(printableLabels(sample.labels), sample.value);
    }
    return registry.metrics();
  };
  return {
    method: "GET",
    path: "/metrics",
    summary: "Metrics for Prometheus.",
    reply: "text/plain; version=0.0.4; charset=utf-8",
    handle,
  };
}
