// Times of day and dates, as people type them.

const DAY_MS = 86_400_000;
const HOUR_MS = 3_600_000;

const DATE = /^(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d\d?)\. ?(\d\d?)\. ?(\d{4}|\d\d))(?:t|_|,? )/;
const CLOCK =
  /^(\d\d?)[:.h](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)? ?(am|pm|uhr|h)? ?(z|utc|gmt|cest|cet|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)?$/;
const EXAMPLES = "as in 14:30, 2026-12-20 14:30, 20.12.2026 14:30 or 2026-12-20T14:30+01:00";

/** In milliseconds ahead of UTC. */
function offsetOf(zone: string): number {
  const [, sign, hours = 0, minutes = 0] =
    /([+-])(\d\d?)(?::?(\d\d))?$/.exec({ cet: "+1", cest: "+2" }[zone] ?? zone) ?? [];
  if (Number(hours) > 14 || Number(minutes) > 59) throw new Error(`there is no time zone ${zone}`);
  return (sign === "-" ? -1 : 1) * (Number(hours) * HOUR_MS + Number(minutes) * 60_000);
}

const localOffset = (time: number): number => -60_000 * new Date(time).getTimezoneOffset();

const spelled = (offset: number): string =>
  `${offset < 0 ? "-" : "+"}${new Date(Math.abs(offset)).toISOString().slice(11, 16)}`;

/** ISO 8601 in the local zone, to the millisecond. */
export const localIso = (time: number): string =>
  new Date(time + localOffset(time)).toISOString().replace("Z", spelled(localOffset(time)));

/** `shown` is what a local clock shows, counted as if it were UTC. Around a change of the clocks that is no one time. */
function fromLocal(shown: number): number {
  const offsets = new Set([localOffset(shown - DAY_MS), localOffset(shown + DAY_MS)]);
  const fitting = [...offsets].filter((offset) => localOffset(shown - offset) === offset);
  if (fitting.length === 0) throw new Error("the clocks skip that time on that day");
  if (fitting.length > 1) {
    throw new Error(
      `it is ambiguous, as the clocks show it twice that night; add ${fitting.map(spelled).join(" or ")}`,
    );
  }
  return shown - fitting[0];
}

function midnightOf([, ...fields]: RegExpExecArray): number {
  const [year, month, day] = (fields[0] ? fields.slice(0, 3) : fields.slice(3).reverse()).map(Number);
  const midnight = new Date(Date.UTC(year < 100 ? 2000 + year : year, month - 1, day));
  if (midnight.getUTCMonth() !== month - 1 || midnight.getUTCDate() !== day) throw new Error("there is no such date");
  return midnight.getTime();
}

/**
 * In milliseconds since the epoch. It is local unless it names a zone. Without a date it is the nearest such time to
 * `near`, so at ten past midnight 23:50 is yesterday's. Throws an error that says what is wrong.
 */
export function parseTime(typed: string, near = Date.now()): number {
  const text = typed
    .normalize("NFKC")
    .trim()
    .toLowerCase()
    .replace(/\s+/g, " ")
    .replace(/[\u2010-\u2015\u2212]/g, "-");
  if (/^\d\d?[/-]\d\d?[/-]\d/.test(text))
    throw new Error(`it is ambiguous which is the day and which the month; write it ${EXAMPLES}`);
  const date = DATE.exec(text);
  if (!date && DATE.test(`${text} `) && /\d{4}/.test(text))
    throw new Error(`the date needs a time of day, ${EXAMPLES}`);
  const [, hour, minute, second = 0, fraction = 0, half, zone] = CLOCK.exec(text.slice(date?.[0].length)) ?? [];
  if (hour === undefined) throw new Error(`expected a time, ${EXAMPLES}`);
  const twelve = half === "am" || half === "pm";
  if (Number(hour) > (twelve ? 12 : 23) || Number(minute) > 59 || Number(second) > 59)
    throw new Error("there is no such time of day");
  const hours = twelve ? (Number(hour) % 12) + (half === "pm" ? 12 : 0) : Number(hour);
  const sinceMidnight = hours * HOUR_MS + 60_000 * Number(minute) + 1000 * Number(`${second}.${fraction}`);
  const offset = zone ? offsetOf(zone) : localOffset(near);
  const midnight = date ? midnightOf(date) : Math.round((near + offset - sinceMidnight) / DAY_MS) * DAY_MS;
  return zone ? midnight + sinceMidnight - offset : fromLocal(midnight + sinceMidnight);
}
