// Tells systemd that the service is ready, how it fares, and that it is still alive.
//
// Each notice spawns the systemd-notify program, and a fork stalls the forking process for as long as its page
// tables take to copy. So a helper is started while this process is still small, and does the spawning.
import { fork } from "node:child_process";
import type { Log } from "./log.js";

export type Notice = { ready: true; status: string } | { status: string } | { watchdog: true };

const STATUS_MS = 2000;

/** Call it once the ports are bound. It does nothing outside systemd. */
export function superviseBySystemd(status: () => string, log: Log): void {
  if (!process.env.NOTIFY_SOCKET) return;
  const helper = fork(new URL("./systemd-helper.js", import.meta.url), { execArgv: [] });
  const complain = (cause: unknown): void => log.warnSometimes("systemd", `Cannot notify systemd: ${cause}`);
  helper.on("message", complain).on("error", complain);
  const send = (notice: Notice): boolean => helper.send(notice);

  let told = status();
  send({ ready: true, status: told });
  setInterval(() => {
    const now = status();
    if (now !== told) send({ status: now });
    told = now;
  }, STATUS_MS);

  // The beat comes from this event loop, so it ends if the loop hangs.
  const { WATCHDOG_USEC, WATCHDOG_PID = String(process.pid) } = process.env;
  const watchdogMs = Number(WATCHDOG_USEC) / 1000;
  if (watchdogMs > 0 && Number(WATCHDOG_PID) === process.pid)
    setInterval(() => send({ watchdog: true }), watchdogMs / 3);
}
