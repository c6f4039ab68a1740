// JSON whose numbers keep all their digits. JSON.parse would turn 1772361000123456789 into 1772361000123456800.
import { isSafeNumber, LosslessNumber, parse, stringify } from "lossless-json";

/** Far above real use, and far below what would exhaust the stack of whoever reads or writes the value later. */
const MAX_DEPTH = 100;

function checkDepth(value: unknown): void {
  let level = [value];
  for (let depth = 0; level.length > 0; depth++) {
    const nested = level.filter((each) => typeof each === "object" && each !== null);
    if (depth === MAX_DEPTH && nested.length > 0) throw new Error(`it is nested more than ${MAX_DEPTH} deep`);
    level = nested.flatMap((each) => Object.values(each));
  }
}

/** A number that no double can hold becomes an object that `exactJson` writes out again. Of a repeated key, the last counts. */
export function parseExact(text: string): unknown {
  checkDepth(JSON.parse(text));
  return parse(text, null, {
    parseNumber: (digits) => (isSafeNumber(digits) ? Number(digits) : new LosslessNumber(digits)),
    onDuplicateKey: ({ newValue }) => newValue,
  });
}

/** It takes a bigint too. */
export const exactJson = (value: unknown, indent?: number): string => stringify(value, undefined, indent) ?? "null";
