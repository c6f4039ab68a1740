// What only a host itself can tell of a file of streams: which buffers are its own, and whether their bounds fit.
import { existsSync, statfsSync, statSync } from "node:fs";
import { hostname, networkInterfaces, totalmem } from "node:os";
import { dirname } from "node:path";
import { formatBytes } from "../../system/format.js";
import { within } from "../../system/signal.js";
import { resolveHost } from "../../transport/address.js";
import { defaultBufferBytes } from "../buffer-flags.js";
import type { Host, PlannedBuffer, StreamsFile } from "./plan.js";

const LOOKUP_MS = { starting: 5000, checking: 500 };

/** Whether that is this host's name, with or without its domain, or stands for one of its addresses. */
export async function isThisHost(host: string, patienceMs = LOOKUP_MS.starting): Promise<boolean> {
  const [name, own] = [host.toLowerCase(), hostname().toLowerCase()];
  if (name === own || own.startsWith(`${name}.`)) return true;
  const found = resolveHost(host).catch(() => "");
  const ip = (await within(patienceMs, found)) ? await found : "";
  const addresses = Object.values(networkInterfaces()).flatMap((all) => all ?? []);
  return ip.startsWith("127.") || addresses.some(({ address }) => address === ip);
}

const sumOf = (buffers: readonly PlannedBuffer[], flag: "buffer_bytes" | "history_bytes"): number =>
  buffers.reduce((sum, { flags }) => sum + (flags[flag] ?? 0), 0);

/** For a ring that the file does not bound. All such rings together get half of the memory that the others leave. */
export function shareOfMemory({ buffers }: Host): number {
  const open = buffers.filter(({ flags }) => flags.buffer_bytes === undefined);
  const share = (totalmem() - sumOf(buffers, "buffer_bytes")) / 2 / open.length;
  return Math.min(defaultBufferBytes(), Math.ceil(share));
}

/** That which has the folder, or will have it. Null if it cannot be looked at, as another buffer's may not. */
function fileSystemOf(folder: string): { id: bigint; bytes: number } | null {
  if (!existsSync(folder)) return fileSystemOf(dirname(folder));
  try {
    const { blocks, bsize } = statfsSync(folder);
    return blocks > 0 ? { id: statSync(folder, { bigint: true }).dev, bytes: blocks * bsize } : null;
  } catch {
    return null;
  }
}

/** Throws if the rings would not fit into this host's memory. */
export function checkMemory({ buffers, memory }: Host): void {
  const bytes = memory?.value ?? sumOf(buffers, "buffer_bytes");
  const where = memory ?? buffers.findLast(({ settings }) => settings.buffer_bytes?.value)?.settings.buffer_bytes;
  if (where && bytes >= totalmem())
    throw where.item.refusal(`the rings may take ${formatBytes(bytes)}, and this host has ${formatBytes(totalmem())}`);
}

/** Throws if the histories would not fit onto the disk that has this buffer's. */
export function checkDisk({ buffers, disk }: Host, { flags, settings }: PlannedBuffer): void {
  const own = flags.history ? fileSystemOf(flags.history) : null;
  const where = settings.history_bytes?.value ? settings.history_bytes : disk;
  if (!own || !where) return;
  const sharing = buffers.filter((other) => other.flags.history && fileSystemOf(other.flags.history)?.id === own.id);
  const bytes = sumOf(sharing, "history_bytes");
  if (bytes > own.bytes)
    throw where.item.refusal(
      `the histories may take ${formatBytes(bytes)}, and the disk of ${flags.history} has ${formatBytes(own.bytes)}`,
    );
}

/** Throws for the bounds for which a buffer on this host would. */
export async function checkLocalHosts({ hosts }: StreamsFile): Promise<void> {
  const checks = [...hosts].map(async ([name, host]) => {
    if (!(await isThisHost(name, LOOKUP_MS.checking))) return;
    checkMemory(host);
    // A folder that the file does not name depends on how the buffer is started.
    for (const buffer of host.buffers) if (buffer.settings.history) checkDisk(host, buffer);
  });
  await Promise.all(checks);
}
