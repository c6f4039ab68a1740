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
    socket.once("error", (error) => resolve(!["ECONNREFUSED", "ENOENT"].includes(codeOf(error) ?? "")));
  });
}

function addressOf(name: string): string {
  const key = `sf-bsread-${createHash("sha256").update(name).digest("hex").slice(0, 32)}`;
  return process.platform === "linux" ? `\0${key}` : join(tmpdir(), key);
}

export const isLocked = (name: string): Promise<boolean> => isAnswered(addressOf(name));

/** Null while another process holds the lock of that name. */
export async function tryLock(name: string): Promise<Release | null> {
  const address = addressOf(name);
  // Without abstract sockets, a dead process leaves its socket's file behind.
  if (process.platform !== "linux" && !(await isAnswered(address))) rmSync(address, { force: true });
  return listen(address);
}
