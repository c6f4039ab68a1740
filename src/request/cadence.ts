// --cadence, as people type it.
import * as z from "zod";
import { oneOf, wholeNumber } from "../system/units.js";

export const cadenceRule = z.union(
  [oneOf(["auto", "any"]), wholeNumber(1, 1_000_000)],
  "expected any, auto, or the distance between the stream's pulse ids, such as 10 for 10 Hz",
);
