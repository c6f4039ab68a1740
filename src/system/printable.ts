// Text from senders, files and users, made safe to show.

/** Controls such as ESC and U+009B, invisible characters such as U+202E, which reverses the line, and line separators. */
const UNSEEN = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** One line in which those characters are spelled out, as in `\u009b`. A line of JSON keeps its meaning. */
export const printable = (text: string): string =>
  text.replace(UNSEEN, (character) => character.split("").map(escaped).join(""));

/** The same for a text that has lines of its own, such as indented JSON. */
export const printableLines = (text: string): string => text.split("\n").map(printable).join("\n");
