// Replaces the time in a bsread main header, for clients that go by it while the source's clock is off.
import { parse, stringify } from "lossless-json";
import { timestampAt } from "./pulse.js";
import { textOf } from "./text.js";

/** Returns the frame itself where it is no bsread main header. Other keys keep their exact numbers. */
export function restamp(frame: Buffer, ms: number): Buffer {
  try {
    const header = parse(textOf(frame)) as Record<string, unknown>;
    if (![header.htype].flat().some((word) => String(word).startsWith("bsr_m-"))) return frame;
    return Buffer.from(stringify({ ...header, global_timestamp: timestampAt(ms) }) ?? "");
  } catch {
    return frame;
  }
}
