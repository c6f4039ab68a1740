// Command lines: described as tables of zod schemas, parsed by commander.
import { closeSync } from "node:fs";
import { isatty } from "node:tty";
import { Command, CommanderError, Option } from "commander";
import * as z from "zod";
import { messageOf, UserError } from "./errors.js";
import { exampleText, helpLayout } from "./help.js";
import { LOG_LEVELS, writeFatal } from "./log.js";
import { oneOf } from "./units.js";
import { VERSION } from "./version.js";

export interface Flag<T> {
  help: string;
  /** Gets the text as typed, `true` for a switch, or undefined. */
  schema: z.ZodType<T>;
  /** What the help calls the value. A switch has none. */
  value?: string;
  short?: string;
  fallback?: string;
  /** Whether it may be given more than once. Its schema then gets a list. */
  repeated?: boolean;
  /** Whether a repeated argument may be left out. */
  absent?: boolean;
}

type Table = Record<string, Flag<unknown>>;
export type Values<T extends Table> = { [Name in keyof T]: z.output<T[Name]["schema"]> };

export const argument = <T>(schema: z.ZodType<T>, help: string): Flag<T> => ({ schema, help });
export const flag = <T>(value: string, schema: z.ZodType<T>, fallback: string, help: string): Flag<T> => ({
  value,
  schema,
  fallback,
  help,
});
export const optional = <T>(value: string, schema: z.ZodType<T>, help: string): Flag<T | undefined> => ({
  value,
  schema: schema.optional(),
  help,
});
export const several = <T>(value: string, schema: z.ZodType<T>, help: string): Flag<T[]> => ({
  value,
  schema: z.array(schema).default([]),
  help,
  repeated: true,
});
export const toggle = (help: string): Flag<boolean> => ({ schema: z.boolean().default(false), help });

export function choice<const T extends readonly [string, ...string[]]>(
  words: T,
  fallback: T[number],
  help: string,
): Flag<T[number]> {
  return flag(words.join("|"), oneOf(words), fallback, help);
}

export const text = z.string().min(1, "expected a value");
export const logLevel = flag(
  "level",
  oneOf(LOG_LEVELS, { fatal: "CRITICAL", trace: "DEBUG" }),
  "INFO",
  `how much to log: ${LOG_LEVELS.join(", ")}`,
);

export interface Usage<Arguments extends Table, Flags extends Table> {
  name: string;
  summary: string;
  example: string;
  arguments: Arguments;
  flags: Flags;
}

/** The values of these flags where none is given. */
export const defaultsOf = <T extends Table>(flags: T): Values<T> =>
  Object.fromEntries(
    Object.entries(flags).map(([name, { schema, fallback }]) => [name, schema.parse(fallback)]),
  ) as Values<T>;

export const usageError = (message: string): UserError => new UserError(`${message} (see --help)`, 2);

/** systemd takes a comment after a value in an environment file for a part of the value. */
function commentIn(words: readonly unknown[]): UserError | null {
  const at = words.findIndex((word) => String(word).includes("#"));
  if (at < 0) return null;
  const comment = JSON.stringify(words.slice(at).join(" "));
  return new UserError(
    `${comment} has a # comment in it; in an environment file, a comment needs a line of its own`,
    2,
  );
}

export function program(name: string, summary: string, example: string): Command {
  return new Command(name)
    .description(summary)
    .version(VERSION, "--version")
    .addHelpText("after", exampleText(example))
    .configureHelp(helpLayout)
    .configureOutput({ outputError: () => {} })
    .exitOverride();
}

/** `label` names the argument or the flag in an error. */
export function readValue<T>(label: string, schema: z.ZodType<T>, typed: unknown): T {
  const result = schema.safeParse(typed);
  if (result.success) return result.data;
  throw (
    commentIn([typed].flat()) ?? usageError(`bad ${label} ${JSON.stringify(typed)}: ${result.error.issues[0].message}`)
  );
}

/** The names of the flags that were typed are added to `given`. */
export function parseCommand<Arguments extends Table, Flags extends Table>(
  usage: Usage<Arguments, Flags>,
  argv: readonly string[],
  given?: Set<string>,
): Values<Arguments & Flags> {
  const command = program(usage.name, usage.summary, usage.example);
  for (const [name, { help, repeated, absent }] of Object.entries(usage.arguments))
    command.argument(absent ? `[${name}...]` : `<${name}${repeated ? "..." : ""}>`, help);
  for (const [name, { help, value, short, fallback, repeated }] of Object.entries(usage.flags)) {
    const spelling = `${short ? `-${short}, ` : ""}--${name}${value ? ` <${value}>` : ""}`;
    const option = new Option(spelling, help).default(fallback, fallback);
    command.addOption(repeated ? option.argParser((typed, before: string[] = []) => [...before, typed]) : option);
  }
  // Python's argparse also takes `-o=8082`.
  command.parse(
    argv.flatMap((word) => /^(-[a-z])=(.*)$/.exec(word)?.slice(1) ?? word),
    { from: "user" },
  );
  for (const name of Object.keys(usage.flags)) if (command.getOptionValueSource(name) === "cli") given?.add(name);
  return Object.fromEntries([
    ...Object.entries(usage.arguments).map(([name, entry], index) => [
      name,
      readValue(name, entry.schema, command.processedArgs[index]),
    ]),
    ...Object.entries(usage.flags).map(([name, entry]) => [
      name,
      readValue(`--${name}`, entry.schema, command.getOptionValue(name)),
    ]),
  ]);
}

/** At its exit Node restores the modes of its terminal, and aborts if that has closed. It skips closed descriptors. */
function forgetClosedTerminalAtExit(): void {
  const terminals = [0, 1, 2].filter((fd) => isatty(fd));
  process.on("exit", () => {
    for (const fd of terminals) if (!isatty(fd)) closeSync(fd);
  });
}

/** Runs an executable, and exits with the status it resolves to. With null, the process ends when its work does. */
export async function runMain(name: string, main: (argv: string[]) => Promise<number | null>): Promise<void> {
  let status: number | null;
  // Whoever reads the output may go away. The work must not.
  for (const output of [process.stdout, process.stderr]) output.on("error", () => {});
  forgetClosedTerminalAtExit();
  process.on("uncaughtExceptionMonitor", (error) => writeFatal(`${name} has crashed: ${messageOf(error)}`));
  try {
    status = await main(process.argv.slice(2));
  } catch (thrown) {
    const misuse = thrown instanceof CommanderError && thrown.exitCode !== 0;
    const error = misuse
      ? (commentIn(process.argv.slice(2)) ?? usageError(thrown.message.replace(/^error: /, "").replaceAll("\n", " ")))
      : thrown;
    if (!(error instanceof UserError || error instanceof CommanderError)) throw error;
    if (error instanceof UserError) writeFatal(`${name}: ${error.message.replace(/:\/\/\S*@/g, "://…@")}`);
    status = error.exitCode;
  }
  await new Promise((resolve) => process.stdout.write("", resolve));
  if (status !== null) process.exit(status);
}

const [STDIN, STDOUT, STDERR] = [0, 1, 2];

/**
 * For a program that is to finish its work when it is told to end, or when its terminal closes. Node undoes nohup's
 * order to ignore SIGHUP. But nohup also takes the standard streams off the terminal, so we go by those.
 */
export function onTermination(handler: () => void, streams: readonly number[] = [STDIN, STDOUT, STDERR]): void {
  process.on("SIGTERM", handler).on("SIGINT", handler);
  process.on("SIGHUP", streams.some((stream) => isatty(stream)) ? handler : () => {});
}

/** The same for a service, which outlives the terminal that started it unless it writes there. */
export function onServiceTermination(handler: () => void): void {
  onTermination(handler, [STDOUT, STDERR]);
}
