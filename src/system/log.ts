// Logging through pino, to standard error: JSON lines when piped, readable on a terminal.
import { fstatSync } from "node:fs";
import pino from "pino";
import { printable, printableLines } from "./printable.js";

const PINO_LEVELS = { CRITICAL: "fatal", ERROR: "error", WARNING: "warn", INFO: "info", DEBUG: "debug" } as const;
export type LogLevel = keyof typeof PINO_LEVELS;
export const LOG_LEVELS = Object.keys(PINO_LEVELS) as [LogLevel, ...LogLevel[]];

const SYSLOG_PRIORITIES: Record<string, number> = { fatal: 2, error: 3, warn: 4, info: 6, debug: 7 };
const QUIET_MS = 5000;

export type Log = pino.Logger & {
  /** Warns at most once in five seconds on each topic, and says how many warnings were held back. */
  warnSometimes(topic: string, text: string): void;
};

/** systemd names the journal's stream by device and inode, because children inherit the variable. */
function writesToJournal(): boolean {
  const { dev, ino } = fstatSync(2, { bigint: true });
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

/** A program's last words, which come whatever the log level. */
export function writeFatal(line: string): void {
  process.stderr.write(`${writesToJournal() ? `<${SYSLOG_PRIORITIES.fatal}>` : ""}${printable(line)}\n`);
}

function lineFormat(): (line: string) => string {
  // JSON lines end up on terminals too, through `tail` or `journalctl`.
  if (writesToJournal()) return (line) => `<${SYSLOG_PRIORITIES[JSON.parse(line).level]}>${printableLines(line)}`;
  if (!process.stderr.isTTY) return printableLines;
  return (line) => {
    const { time, level, msg } = JSON.parse(line);
    // The line is cleared first, in case a progress bar is on it.
    return `\r\x1b[K${new Date(time).toTimeString().slice(0, 8)} ${level.toUpperCase().padEnd(5)} ${printable(msg)}\n`;
  };
}

function toStandardError(): (line: string) => void {
  const format = lineFormat();
  return (line) => process.stderr.write(format(line));
}

/** `write` gets each entry as a line of JSON. */
export function createLog(level: LogLevel, write = toStandardError()): Log {
  const logger = pino(
    {
      level: PINO_LEVELS[level],
      base: { pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    { write },
  );
  const topics = new Map<string, { at: number; held: number }>();
  const warnSometimes = (topic: string, text: string): void => {
    const last = topics.get(topic);
    if (last && performance.now() - last.at < QUIET_MS) {
      last.held++;
      return;
    }
    topics.set(topic, { at: performance.now(), held: 0 });
    logger.warn(last?.held ? `${text} (${last.held} more like this were not logged)` : text);
  };
  return Object.assign(logger, { warnSometimes });
}
