// What clients ask of the broker, and PSI's rules for it. Pure.
import * as z from "zod";
import { UserError } from "../system/errors.js";
import { pulseId } from "../system/units.js";

/** The most by which a stop may lie after its start. */
export const LONGEST_RANGE = 60_001;
const MULTIPLICATORS = [1, 2, 4, 8, 10, 20, 40, 50, 100] as const;
const TAG_LENGTH = 50;
const NAME_LENGTH = 4096;
/** How many names a message spells out. */
const SPELLED = 20;

/** Each list becomes a file of its own. */
export const LISTS = { BSDATA: "channels_list", CAMERAS: "camera_list" } as const;
export const KINDS = ["BSDATA", "CAMERAS"] as const;
export type Kind = (typeof KINDS)[number];

export const pgroupName = z.string().regex(/^\w[\w.-]{0,99}$/, "expected a name such as p12345");

/** The broker's own replies have numbers as text, and clients send them back so. */
const whole = (least: number): z.ZodType<number> =>
  z
    .union([z.number(), pulseId], "expected a whole number")
    .pipe(z.int("expected a whole number").min(least, `expected a whole number from ${least} on`));

const names = z.array(z.string("expected a name").min(1).max(NAME_LENGTH), "expected a list of names").nullish();

export const ofPgroup = z.looseObject({ pgroup: pgroupName });

const choices = ofPgroup.extend({
  channels_list: names,
  camera_list: names,
  pv_list: names.describe("Not recorded."),
  detectors: z.record(z.string(), z.unknown(), "expected an object").nullish().describe("Not recorded."),
  run_number: whole(1).nullish().describe("Without it, a new run begins."),
  rate_multiplicator: z.literal(MULTIPLICATORS, `expected one of ${MULTIPLICATORS.join(", ")}`).nullish(),
  user_tag: z.string().nullish(),
  append_user_tag_to_data_dir: z.union([z.boolean(), z.number()]).nullish(),
  scan_info: z.record(z.string(), z.unknown(), "expected an object").nullish(),
});

export const retrieval = choices.extend({ start_pulseid: whole(0), stop_pulseid: whole(0) });
export const nextPulses = choices.extend({ n_pulses: whole(1) });
export const ofStep = ofPgroup.extend({ run_number: whole(1), acquisition_number: whole(1) });
export const repetition = choices.extend({
  ...ofStep.shape,
  start_pulseid: whole(0).optional(),
  stop_pulseid: whole(0).optional(),
  n_pulses: whole(1).optional(),
});

export type Choices = z.output<typeof choices>;
export type Retrieval = z.output<typeof retrieval>;
export type Range = Pick<Retrieval, "start_pulseid" | "stop_pulseid">;
export type StepName = Pick<z.output<typeof ofStep>, "pgroup" | "run_number" | "acquisition_number">;

export function checked<T>(schema: z.ZodType<T>, body: unknown): T {
  const result = schema.safeParse(body ?? {});
  if (result.success) return result.data;
  const [{ path, message }] = result.error.issues;
  if (path.length === 0) throw new UserError("The body must be a JSON object.");
  if (!(path[0] in Object(body))) throw new UserError(`The request has no "${String(path[0])}".`);
  throw new UserError(`Bad "${path.join(".")}": ${message}.`);
}

/** The choices that a repetition makes anew. */
export const choicesIn = (asked: Choices): Partial<Choices> =>
  Object.fromEntries(
    Object.entries(asked).filter(([key, value]) => Object.hasOwn(choices.shape, key) && value !== null),
  );

export function checkChoices(request: Choices): void {
  if (!(request.channels_list ?? request.camera_list ?? request.pv_list ?? request.detectors))
    throw new UserError("The request has none of channels_list, camera_list, pv_list and detectors.");
}

export function checkRange({ start_pulseid, stop_pulseid }: Range): void {
  const length = stop_pulseid - start_pulseid;
  if (length < 0) throw new UserError(`The stop (${stop_pulseid}) lies before the start (${start_pulseid}).`);
  if (length > LONGEST_RANGE)
    throw new UserError(`The stop lies ${length} pulses after the start, and the most is ${LONGEST_RANGE}.`);
}

/** The first and last id that are stored. At a multiplicator of 10, 100 to 150 becomes 99 to 151. */
export function storedRange({ start_pulseid, stop_pulseid, rate_multiplicator }: Retrieval): [number, number] {
  const step = rate_multiplicator ?? 1;
  const outward = (id: number): number => (step > 1 && id % step === 0 ? 1 : 0);
  return [Math.max(0, start_pulseid - outward(start_pulseid)), stop_pulseid + outward(stop_pulseid)];
}

/** So many of the pulses that the multiplicator divides. After pulse 503, 3 of them at 10 are 510 to 530. */
export function rangeAfter(current: number, pulses: number, multiplicator: number): Range {
  const start_pulseid = (Math.floor(current / multiplicator) + 1) * multiplicator;
  return { start_pulseid, stop_pulseid: start_pulseid + (pulses - 1) * multiplicator };
}

/** What the run's folder has after its number, if anything. */
export function tagOf({ user_tag, append_user_tag_to_data_dir }: Choices): string | undefined {
  if (!append_user_tag_to_data_dir || !user_tag) return undefined;
  return user_tag
    .replace(/[^\w+.-]/gu, "_")
    .slice(0, TAG_LENGTH)
    .replace(/[+.-]$/, "_");
}

/** What is asked for and does not come by bsread, as in "pv_list (A:B, A:C)". */
export function notRecordedOf({ pv_list, detectors }: Choices): string[] {
  return Object.entries({ pv_list: pv_list ?? [], detectors: Object.keys(detectors ?? {}) })
    .filter(([, all]) => all.length > 0)
    .map(([key, all]) => `${key} (${all.slice(0, SPELLED).join(", ")}${all.length > SPELLED ? ", …" : ""})`);
}

/** Python writes NaN and Infinity into JSON. A motor without a readback must not cost a step, so they become null. */
export const fromPython = (text: string): string =>
  text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"?|NaN|-?Infinity/gs, (token) => (token.startsWith('"') ? token : "null"));
