// The buffer's latest statistics and holes, for the parts of the page that do not ask for them.
import { defaultReplayPort } from "../../../transport/replay-port.js";
import type { HolesView } from "../holes.js";
import type { Statistics } from "../views.js";

export const latest: { statistics: Statistics | null; holes: HolesView | null } = { statistics: null, holes: null };

/** What a command line needs to name this buffer: its address, and a flag if its replay port is not the usual one. */
export function recordFrom({ address, replay_port }: Statistics): string[] {
  if (replay_port === null) return [address, "--no_replay"];
  const usual = defaultReplayPort(Number(address.split(":").at(-1)));
  return replay_port === usual ? [address] : [address, `--replay_port ${replay_port}`];
}
