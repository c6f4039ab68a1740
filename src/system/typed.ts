// Text and whole numbers as people type them. Pure, so that pages read them as the command line does.

/** Undoes what word processors and web pages do to typed text, and takes off quotes around it. */
export const plainly = (typed: string): string =>
  typed
    .replace(/[‘’ʼ´`]/g, "'")
    .normalize("NFKC")
    .replace(/\p{Cf}/gu, "")
    .replace(/[−‐–]/g, "-")
    .trim()
    .replace(/^["'“„«](.*)["'”“»]$/, "$1")
    .trim();

/** 1_000, 1'000 and 1 000 are a thousand. */
export const tidied = (typed: string): string =>
  plainly(typed)
    .toLowerCase()
    .replace(/(?<=\d)(_(?=\d)|[' ](?=\d{3}(?!\d)))/g, "");

export const NUMBER = String.raw`(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?`;

/** Of a text that is `tidied`. Gives the number, or says what is wrong. */
export function readWhole(text: string, least: number, most: number): number | string {
  if (/^\d{1,3}\.\d{3}$/.test(text))
    return `the point may be a decimal one; write ${text.replace(".", "")} for thousands`;
  const digits = /^[1-9]\d{0,2}([,.])\d{3}(\1\d{3})*$/.test(text) ? text.replace(/[,.]/g, "") : text;
  const value = new RegExp(`^[+-]?${NUMBER}$`).test(digits) ? Number(digits) : Number.NaN;
  const range = most === Number.MAX_SAFE_INTEGER ? `from ${least} up to 2^53 - 1` : `from ${least} to ${most}`;
  return Number.isInteger(value) && value >= least && value <= most ? value : `expected a whole number ${range}`;
}

/** A spreadsheet shows 24066880123 as 2.40669E+10, which is another pulse. */
export const readPulseId = (text: string): number | string =>
  /^[\d.,]+e|^\d+\.\d*$/.test(text)
    ? "expected a whole number with all its digits, as a point or an exponent may have rounded it"
    : readWhole(text, 0, Number.MAX_SAFE_INTEGER);
