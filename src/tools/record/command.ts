// sf_bsread record: the writer's acquisition, bracketed from the command line instead of over REST.
import { parameterFlag } from "../../sf-file/parameters.js";
import { parseCommand, toggle, usageError, type Values } from "../../system/command.js";
import { createLog } from "../../system/log.js";
import { acquisitionArguments, acquisitionFlags, checkOptions } from "../../writer/options.js";
import { rangeFlags, rangeIn } from "../range-flags.js";
import { recordRange } from "./range.js";
import { recordEvents, triggerFlags } from "./trigger.js";

const usage = {
  name: "sf_bsread record",
  summary: "Records an acquisition. It starts now and runs until Ctrl-C, unless flags say otherwise.",
  example: "sf_bsread record tcp://localhost:8082 run1.h5 --last 5s",
  arguments: acquisitionArguments,
  flags: {
    ...rangeFlags,
    ...triggerFlags,
    parameter: parameterFlag,
    require_complete: toggle("exit 1 if the file is incomplete"),
    ...acquisitionFlags,
  },
};

function checkTrigger(flags: Values<typeof usage.flags>): void {
  const barred = flags.when ? [...Object.keys(rangeFlags), "no_replay"] : Object.keys(triggerFlags);
  const [name] =
    Object.entries(flags).find(([each, value]) => barred.includes(each) && (value ?? false) !== false) ?? [];
  if (name) throw usageError(flags.when ? `--when and --${name} exclude each other` : `--${name} needs --when`);
}

export async function run(argv: string[]): Promise<number> {
  const flags = parseCommand(usage, argv);
  checkTrigger(flags);
  const range = rangeIn(flags);
  const setup = {
    options: await checkOptions(flags),
    parameters: Object.fromEntries(flags.parameter),
    requireComplete: flags.require_complete,
    log: createLog(flags.log_level),
  };
  const { when, pulses } = flags;
  return when ? recordEvents({ ...flags, when }, setup) : recordRange({ ...range(), pulses }, setup);
}
