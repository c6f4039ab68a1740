// The thread that seals. It is sent one segment at a time.
import { setPriority } from "node:os";
import { parentPort } from "node:worker_threads";
import { messageOf } from "../../../system/errors.js";
import type { SegmentFiles } from "../stored-segment.js";
import { seal } from "./seal.js";

export interface Job {
  folder: string;
  files: SegmentFiles;
}

export type Answer = { size: number | null } | { error: string };

const NICENESS = 10;

try {
  // Only on Linux has each thread a priority of its own.
  if (process.platform === "linux") setPriority(NICENESS);
} catch {
  // The whole process is nicer than that already.
}

parentPort?.on("message", async ({ folder, files }: Job) => {
  const answer: Answer = await seal(folder, files).then(
    (size) => ({ size }),
    (error: unknown) => ({ error: messageOf(error) }),
  );
  parentPort?.postMessage(answer);
});
