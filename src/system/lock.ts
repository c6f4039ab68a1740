// Locks that end with their process, however it dies. Node has no flock, so a lock is a listening Unix socket.
// They hold among the processes of one host.
import { createHash } from "node:crypto";
import { rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { codeOf } from "./errors.js";

export type Release = () => void;

function listen(address: string): Promise<Release | null> {
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.once("error", (error) => (codeOf(error) === "EADDRINUSE" ? resolve(null) : reject(error)));
    server.listen(address, () => resolve(() => server.close()));
  });
}

function isAnswered(address: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(address, () => resolve(!!socket.destroy()));
    socket.once("error", (error) => resolve(codeOf(error) !== "ECONNREFUSED"));
  });
}

/** Null while another process holds the lock of that name. */
export async function tryLock(name: string): Promise<Release | null> {
  const key = `sf-bsread-${createHash("sha256").update(name).digest("hex").slice(0, 32)}`;
  if (process.platform === "linux") return listen(`\0${key}`);
  // Without abstract sockets, a dead process leaves its socket's file behind.
  const path = join(tmpdir(), key);
  if (!(await isAnswered(path))) rmSync(path, { force: true });
  return listen(path);
}
