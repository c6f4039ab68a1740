// The parameters of an acquisition, from REST or from the command line, and where in the file each goes.
import * as z from "zod";
import { several } from "../system/command.js";
import { UserError } from "../system/errors.js";
import { type Nexus, parameterKeys } from "./nexus/template.js";
import type { Head } from "./thread/protocol.js";

const MAX_PARAMETERS = 1000;

export type Parameters = Pick<Head, "parameters" | "fields">;

export const parameterFlag = several(
  "key=value",
  z
    .string()
    .regex(/^[^=]+=/, "expected a key and its value, as in general/user=p10000")
    .transform((typed): [string, string] => [
      typed.slice(0, typed.indexOf("=")).trim(),
      typed.slice(typed.indexOf("=") + 1),
    ]),
  "a parameter for /general or for the NeXus template; may be repeated",
);

/** Those under `general/` are stored as text. Those that the template names fill its fields. */
export function sortParameters(given: Record<string, unknown>, nexus: Nexus | null): Parameters {
  const general = Object.entries(given).filter(([key]) => key.startsWith("general/"));
  if (general.length > MAX_PARAMETERS) throw new UserError(`There are more than ${MAX_PARAMETERS} parameters.`);
  return {
    parameters: Object.fromEntries(
      general.map(([key, value]) => [key, typeof value === "string" ? value : JSON.stringify(value)]),
    ),
    fields: Object.fromEntries(
      parameterKeys(nexus).flatMap((key) => (Object.hasOwn(given, key) ? [[key, given[key]]] : [])),
    ),
  };
}
