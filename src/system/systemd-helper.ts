// The small process that runs systemd-notify for a service. It ends when the service does.
import { execFile } from "node:child_process";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { messageOf } from "./errors.js";
import type { Notice } from "./systemd.js";

const notify: (fields: { ready?: boolean; status?: string; pid: number }) => Promise<unknown> = createRequire(
  import.meta.url,
)("systemd-notify");
const pid = process.ppid;

// The package has no word for the watchdog.
const deliver = (notice: Notice): Promise<unknown> =>
  "watchdog" in notice ? promisify(execFile)("systemd-notify", ["WATCHDOG=1"]) : notify({ ...notice, pid });

let delivered: Promise<unknown> = Promise.resolve();
process.on("message", (notice: Notice) => {
  delivered = delivered.then(() => deliver(notice)).catch((error: unknown) => process.send?.(messageOf(error)));
});
process.on("disconnect", () => process.exit(0));
