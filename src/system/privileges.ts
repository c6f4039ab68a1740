// The change of user.
import { readFileSync } from "node:fs";
import { messageOf, UserError } from "./errors.js";

function asUser<T>(id: number, change: () => T): T {
  try {
    return change();
  } catch (error) {
    throw new UserError(`cannot become user ${id}: ${messageOf(error)}`);
  }
}

/** Whether that user could still load our code. No worker thread may be loading meanwhile: it would change too. */
export function canReadInstallation(id: number): boolean {
  if (process.geteuid?.() !== 0) return true;
  asUser(id, () => {
    process.setgroups?.([]);
    process.setegid?.(id);
    process.seteuid?.(id);
  });
  try {
    return readFileSync(new URL(import.meta.url)).length > 0;
  } catch {
    return false;
  } finally {
    process.seteuid?.(0);
  }
}

/** Makes `id` the uid and the only gid, for good. */
export function becomeUser(id: number): void {
  asUser(id, () => {
    if (process.geteuid?.() === 0) process.setgroups?.([]);
    process.setgid?.(id);
    process.setuid?.(id);
  });
}
