// Which of the buffer's flags go together, whether they were typed or stand in a file of streams.
import type { BufferFlags } from "../catalogue/buffer-flags.js";
import { usageError } from "../system/command.js";
import { defaultReplayPort } from "../transport/replay-port.js";

type Flag = keyof BufferFlags;

/** The flags that mean nothing without one of some others. */
const NEEDS: [Flag, Flag[]][] = [
  ["history", ["history_bytes", "history_age"]],
  ["history_bytes", ["history"]],
  ["history_age", ["history"]],
  ["cluster_bytes", ["cluster"]],
  ["cluster_age", ["cluster"]],
  ["cluster_replicas", ["cluster"]],
  ["cluster_address", ["cluster"]],
];

export const unmetNeeds = (flags: BufferFlags): typeof NEEDS =>
  NEEDS.filter(([flag, others]) => flags[flag] !== undefined && others.every((other) => flags[other] === undefined));

/** Null without replay, and where the default would be no port. */
export const replayPortOf = ({ no_replay, replay_port, output_port }: BufferFlags): number | null =>
  no_replay ? null : (replay_port ?? defaultReplayPort(output_port));

export function checkFlags(flags: BufferFlags): void {
  const { output_port, pub_port, rest_port } = flags;
  for (const [flag, others] of unmetNeeds(flags)) throw usageError(`--${flag} needs --${others.join(" or --")}`);
  if (pub_port !== undefined && [output_port, rest_port, replayPortOf(flags)].includes(pub_port))
    throw usageError("--pub_port must differ from the output, replay and REST ports");
  if (replayPortOf(flags) === output_port) throw usageError("--replay_port must differ from the output port");
}
