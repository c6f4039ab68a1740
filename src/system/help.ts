// The layout of --help: it fits the terminal, and breaks lines between words only.
import { Help, type HelpConfiguration } from "commander";

/** A flag that is longer than this has its description on the next line. */
const TERM_WIDTH = 24;
const INDENT = "  ";

/** Leaves room for what stands before a command line. */
const wrapped = (line: string, lineBreak: string): string => new Help().boxWrap(line, 72).replaceAll("\n", lineBreak);

export const helpLayout: HelpConfiguration = {
  minWidthToWrap: 20,
  formatItem(term: string, longest: number, description: string, help: Help): string {
    const width = Math.min(longest, TERM_WIDTH);
    const margin = " ".repeat(width + 2 * INDENT.length);
    const lines = help.boxWrap(description, (help.helpWidth ?? 80) - margin.length).replaceAll("\n", `\n${margin}`);
    return INDENT + (term.length > width ? `${term}\n${margin}` : term.padEnd(width) + INDENT) + lines;
  },
  commandUsage: (command) => wrapped(`${command.name()} ${command.usage()}`, "\n         "),
};

export const exampleText = (example: string): string => `\nExample:\n${INDENT}${wrapped(example, " \\\n    ")}`;
