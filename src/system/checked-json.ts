// JSON that comes from outside the process.
import type * as z from "zod";

/** Null unless it is JSON that fits the schema. `bytes` may throw, as when it unpacks something that is damaged. */
export function checkedJson<T>(schema: z.ZodType<T>, bytes: () => Buffer | string): T | null {
  try {
    return schema.parse(JSON.parse(bytes().toString()));
  } catch {
    return null;
  }
}
