// The parameters of an acquisition, from REST or from the command line, and where in the file each goes.
import * as z from "zod";
import { several } from "../system/command.js";
import { UserError } from "../system/errors.js";
import { exactJson } from "../system/json.js";
import { MANDATORY_PARAMETERS } from "./names.js";
import { type Nexus, parameterKeys } from "./nexus/template.js";
import type { Head } from "./thread/protocol.js";

const MAX_PARAMETERS = 1000;
const MAX_TOTAL_LENGTH = 2 ** 20;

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

const textOf = (value: unknown): string => (typeof value === "string" ? value : exactJson(value));

/**
 * What a post of parameters comes to. One with all the mandatory keys replaces those that are `held`, and any other
 * is added to them.
 */
export function afterPost(held: Record<string, unknown>, posted: unknown): Record<string, unknown> {
  const given = z.looseObject({}).safeParse(posted).data;
  const missingIn = (parameters: object): string[] => MANDATORY_PARAMETERS.filter((key) => !(key in parameters));
  if (given && missingIn(given).length === 0) return given;
  const all = { ...held, ...given };
  if (missingIn(all).length > 0) throw new UserError(`Missing mandatory parameters: ${missingIn(all).join(", ")}.`);
  if (!given) throw new UserError("The body must be a JSON object.");
  if (exactJson(all).length > MAX_TOTAL_LENGTH)
    throw new UserError(`The parameters would have more than ${MAX_TOTAL_LENGTH} characters in all.`);
  return all;
}

/** Those under `general/` are stored, and those that the template names fill its fields. Both go as text. */
export function sortParameters(given: Record<string, unknown>, nexus: Nexus | null): Parameters {
  const general = Object.keys(given).filter((key) => key.startsWith("general/"));
  if (general.length > MAX_PARAMETERS) throw new UserError(`There are more than ${MAX_PARAMETERS} parameters.`);
  const named = parameterKeys(nexus).filter((key) => Object.hasOwn(given, key) && given[key] !== null);
  const texts = (keys: string[]): Record<string, string> =>
    Object.fromEntries(keys.map((key) => [key, textOf(given[key])]));
  return { parameters: texts(general), fields: texts(named) };
}
