// The broker's flags, and the options of the acquisitions that it runs.
import { LAYOUTS } from "../sf-file/layouts.js";
import { choice, defaultsOf, flag, optional, text, type Values } from "../system/command.js";
import { accessFlags, networkFlags } from "../system/guards.js";
import { port, positiveDuration, wholeNumber } from "../system/units.js";
import { type AcquisitionOptions, acquisitionArguments, acquisitionFlags, checkOptions } from "../writer/options.js";

const { optional_channels, cadence, compression, nexus, array_name, header_values, replay_port, log_level } =
  acquisitionFlags;

export const brokerUsage = {
  name: "sf_bsread broker",
  summary: "Takes requests as PSI's broker does, and writes each to a numbered run in its pgroup's folder.",
  example: "sf_bsread broker tcp://localhost:8082 --root /sf/alvra/data",
  arguments: { stream_address: acquisitionArguments.stream_address },
  flags: {
    root: optional("folder", text, "where the pgroups are, each as <pgroup>/raw (required)"),
    rest_port: flag("port", port, "10002", "the port for REST"),
    ...accessFlags,
    ...networkFlags,
    beamline: flag("name", text, "not given", "the beamline's name, for the files"),
    parallel: flag(
      "n",
      wholeNumber(1, 64),
      "8",
      "how many files of channels, and how many of cameras, are written at once",
    ),
    queue_length: flag("n", wholeNumber(1), "1000", "how many more requests may wait, before further ones are refused"),
    idle_timeout: flag("time", positiveDuration, "30s", "give a file up after this long without progress"),
    layout: choice(LAYOUTS, "broker", "how the files hold their channels"),
    optional_channels,
    cadence,
    compression,
    nexus,
    array_name,
    header_values,
    replay_port,
    log_level,
  },
};

export type BrokerFlags = Values<typeof brokerUsage.arguments & typeof brokerUsage.flags>;

/** Each request then puts in its own channels. */
export function acquisitionOptionsOf(flags: BrokerFlags): Promise<AcquisitionOptions> {
  return checkOptions({ ...defaultsOf(acquisitionFlags), ...flags, output_file: "", channels: ["*"] }, false);
}
