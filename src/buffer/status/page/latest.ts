// The buffer's latest statistics, for the parts of the page that do not ask for them.
import type { Statistics } from "../views.js";

export const latest: { statistics: Statistics | null } = { statistics: null };

/** The words of a command line that name this buffer, such as `tcp://daq1:8082`. */
export function recordFrom({ address, replay_port }: Statistics): string {
  const usual = Number(address.split(":").at(-1)) + 1000;
  if (replay_port === usual) return address;
  return `${address} ${replay_port === null ? "--no_replay" : `--replay_port ${replay_port}`}`;
}
