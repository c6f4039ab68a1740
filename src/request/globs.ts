// Which patterns of --channels a channel's name matches. Pure.
//
// A glob is not turned into a regular expression, which would backtrack for hours on `*A*A*A*A*A*A*A*B`. Its steps are
// run once, from left to right, on all the places in the name that the steps before them can reach. In the name
// "ABAB", the glob `*A` reaches the places 1 and 3, and `*AB` reaches 2 and 4. As 4 is the end, `*AB` matches.
import { UserError } from "../system/errors.js";

const MAX_PATTERN_LENGTH = 65_536;
/** Answers are remembered for names of this many characters in all. */
const REMEMBERED_LENGTH = 2 ** 22;

/** From places in a name to the places after one more piece of the glob. Both are in rising order. */
type Advance = (name: string, places: number[]) => number[];
type Step = Advance | "{" | "," | "}";

/** A set such as `[0-3]`, a range such as `{0..3}`, an escaped character, plain text, or any other character. */
const TOKEN = /\[[!^]?\]?(?:\[:\w+:\]|\\.|[^\]\\]){0,256}\]|\{\w\.\.\w\}|\\.|\*+|[^*?[{,}\\]+|./gs;

const NAMED_SETS: Record<string, string> = {
  alnum: "a-zA-Z0-9",
  alpha: "a-zA-Z",
  ascii: "\\0-\\x7f",
  blank: " \\t",
  cntrl: "\\0-\\x1f\\x7f",
  digit: "0-9",
  graph: "!-~",
  lower: "a-z",
  print: " -~",
  punct: "!-/:-@[-`{-~",
  space: "\\s",
  upper: "A-Z",
  word: "\\w",
  xdigit: "a-fA-F0-9",
};

const rising = (places: number[]): number[] => [...new Set(places)].sort((a, b) => a - b);

const anyText: Advance = (name, [first = name.length + 1]) => {
  const places: number[] = [];
  for (let at = first; at <= name.length; at++) places.push(at);
  return places;
};

const plainText =
  (text: string): Advance =>
  (name, places) =>
    places.filter((at) => name.startsWith(text, at)).map((at) => at + text.length);

const oneCharacter =
  (allowed: RegExp): Advance =>
  (name, places) =>
    places.filter((at) => allowed.test(name.charAt(at))).map((at) => at + 1);

/** Names have brackets too, so a set also matches its own text: `B[0]*` picks both B0:X and B[0]:X. */
function oneOfSet(token: string): Advance {
  const itself = plainText(token);
  const set = token
    .replace(/^\[!/, "[^")
    .replace(/^(\[\^?)\](?=.)/, "$1\\]")
    .replace(/\[:(\w+):\]/g, (named, name: string) => (Object.hasOwn(NAMED_SETS, name) ? NAMED_SETS[name] : named));
  try {
    const member = oneCharacter(new RegExp(set));
    return (name, places) => rising([...member(name, places), ...itself(name, places)]);
  } catch {
    // A range that runs backwards, such as [9-0], has no members.
    return itself;
  }
}

function advanceOf(token: string): Advance {
  if (token.startsWith("*")) return anyText;
  if (token === "?") return oneCharacter(/./s);
  if (/^\[./s.test(token)) return oneOfSet(token);
  if (/^\{./.test(token)) return oneOfSet(`[${[token[1], token[4]].sort().join("-")}]`);
  return plainText(token.replace(/^\\(?=.)/s, ""));
}

/** Braces offer a choice only if they are closed and have a comma between them. Others are plain text. */
function stepsOf(glob: string): Step[] {
  const tokens = glob.match(TOKEN) ?? [];
  const steps: Step[] = tokens.map(advanceOf);
  /** For each brace that is open, where it and its commas are. */
  const open: number[][] = [];
  for (const [at, token] of tokens.entries()) {
    if (token === "{") open.push([at]);
    if (token === ",") open.at(-1)?.push(at);
    const marks = token === "}" ? (open.pop() ?? []) : [];
    if (marks.length > 1) for (const mark of [...marks, at]) steps[mark] = tokens[mark] as Step;
  }
  return steps;
}

function matches(steps: readonly Step[], name: string): boolean {
  let places = [0];
  /** For each brace that is open, the places from which its choices begin, and those that each has reached. */
  const open: { from: number[]; reached: number[][] }[] = [];
  for (const step of steps) {
    if (typeof step === "function") places = step(name, places);
    else if (step === "{") open.push({ from: places, reached: [] });
    else {
      const { from, reached } = open[open.length - 1];
      reached.push(places);
      places = step === "," ? from : rising(reached.flat());
      if (step === "}") open.pop();
    }
    if (places.length === 0 && open.length === 0) return false;
  }
  return places.at(-1) === name.length;
}

/** A stream whose data header changes at each pulse asks about the same names a hundred times a second. */
function remembering(match: (name: string) => string[]): (name: string) => string[] {
  const answers = new Map<string, string[]>();
  let length = 0;
  return (name) => {
    const known = answers.get(name);
    if (known) return [...known];
    if (length > REMEMBERED_LENGTH) {
      answers.clear();
      length = 0;
    }
    const answer = match(name);
    answers.set(name, answer);
    length += name.length;
    return [...answer];
  };
}

/** The pattern for a name whose characters are to mean nothing but themselves. */
export const literally = (name: string): string => (isGlob(name) ? name.replace(/[*?[{\\]/g, "\\$&") : name);

export function checkPattern(pattern: string): void {
  if (pattern.length <= MAX_PATTERN_LENGTH) return;
  throw new UserError(
    `the channel name or glob "${pattern.slice(0, 40)}…" is longer than ${MAX_PATTERN_LENGTH} characters`,
  );
}

export const isGlob = (pattern: string): boolean => /[*?[{]/.test(pattern);

/** Returns a function that gives the patterns that a name matches. Every pattern matches its own text, glob or not. */
export function patternMatcher(patterns: readonly string[]): (name: string) => string[] {
  const names = new Set(patterns);
  // Globs are filed under the plain text that they begin with, so that a name is tried against few of a long list.
  const byStart = new Map<string, { glob: string; steps: Step[] }[]>();
  for (const glob of names) {
    checkPattern(glob);
    if (!isGlob(glob)) continue;
    const start = glob.slice(0, glob.search(/[*?[{\\]/));
    if (!byStart.has(start)) byStart.set(start, []);
    byStart.get(start)?.push({ glob, steps: stepsOf(glob) });
  }
  const lengths = rising([...byStart.keys()].map(({ length }) => length));
  const match = (name: string): string[] => {
    const matching = names.has(name) ? [name] : [];
    for (const length of lengths) {
      if (length > name.length) break;
      for (const { glob, steps } of byStart.get(name.slice(0, length)) ?? [])
        if (glob !== name && matches(steps, name)) matching.push(glob);
    }
    return matching;
  };
  return byStart.size > 0 ? remembering(match) : match;
}
