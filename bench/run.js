// npm run bench. It prints Markdown tables; docs/performance.md has the method. Linux only.
import { cpus, totalmem } from "node:os";
import { parseArgs } from "node:util";
import { broker, brokerKills } from "./broker.js";
import { catalogue, log } from "./cluster.js";
import { channels, cost } from "./cost.js";
import { expert, expertCost } from "./expert.js";
import { history, sealed } from "./history.js";
import { kills, sealingKills } from "./kills.js";
import { closing, live, startup } from "./latency.js";
import { bufferMemory, writerMemory } from "./memory.js";
import { merging } from "./merging.js";
import { narrow } from "./narrow.js";
import { pages } from "./pages.js";
import { rates } from "./rates.js";
import { codec, reading } from "./reading.js";
import { values as valuesSection } from "./values.js";

const SECTIONS = {
  rates,
  cost,
  expert,
  expert_cost: expertCost,
  codec,
  startup,
  live,
  closing,
  writer_memory: writerMemory,
  buffer_memory: bufferMemory,
  channels,
  reading,
  merging,
  history,
  values: valuesSection,
  sealed,
  narrow,
  pages,
  log,
  catalogue,
  kills,
  sealing_kills: sealingKills,
  broker,
  broker_kills: brokerKills,
};

const text = (fallback) => ({ type: "string", ...(fallback && { default: fallback }) });
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: text("3"),
    kills: text("100"),
    channels: text("10000"),
    load: text(),
    baseline: text(),
    python_buffer: text(),
    python_writer: text(),
    help: { type: "boolean" },
  },
});
const names = positionals.includes("all")
  ? Object.keys(SECTIONS)
  : positionals.length > 0
    ? positionals
    : ["rates", "cost", "channels"];

if (values.help || names.some((name) => !SECTIONS[name]) || !values.python_buffer !== !values.python_writer) {
  console.log(`npm run bench -- [all | ${Object.keys(SECTIONS).join(" | ")}]...
  [--runs 3] [--kills 100] [--channels 10000] [--load NAME] [--baseline BUILT_CHECKOUT]
  [--python_buffer COMMAND --python_writer COMMAND]

Example:
  npm run bench -- rates --load scalars`);
  process.exit(values.help ? 0 : 2);
}

console.log(
  `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.versions.node}. Medians, with their range.`,
);
const options = {
  ...values,
  runs: Number(values.runs),
  kills: Number(values.kills),
  wanted: ({ name }) => !values.load || name === values.load,
};
for (const name of names) await SECTIONS[name](options);
