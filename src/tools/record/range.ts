// Records one range, and shows how far it has come.
import { moment, type Point } from "../../request/range.js";
import { onTermination } from "../../system/command.js";
import { UserError } from "../../system/errors.js";
import { formatBytes } from "../../system/format.js";
import { type Statistics, statisticsOf } from "../../writer/statistics.js";
import { Writer } from "../../writer/writer.js";
import { bar, pulsesIn, showProgress, tellOutcome } from "../terminal.js";
import type { Setup } from "./setup.js";

const TICK_MS = 100;

/** Null where the end is not known. */
function shareDone(pulses: number | undefined, statistics: Statistics): number | null {
  const { streams, last_pulse_id, start_pulse_id, stop_pulse_id, start_timestamp, stop_timestamp } = statistics;
  const rows = streams[0].messages_written;
  if (pulses) return rows / pulses;
  if (start_timestamp && stop_timestamp) {
    const reached = Math.min(Date.now() / 1000, statistics.last_timestamp ?? Number.POSITIVE_INFINITY);
    return (reached - start_timestamp) / (stop_timestamp - start_timestamp);
  }
  if (stop_pulse_id === null) return null;
  const first = start_pulse_id ?? last_pulse_id - rows;
  return (last_pulse_id - first + 1) / (stop_pulse_id - first + 1);
}

function progressLine(share: number | null, { streams, bytes_written }: Statistics): string {
  const pulses = pulsesIn(streams.map(({ messages_written }) => ({ rows: messages_written })));
  const rates = streams.map(({ rate }) => Math.round(rate)).join(", ");
  return `${share === null ? "" : bar(share)}${pulses}  ${formatBytes(bytes_written)}  ${rates} Hz`;
}

export async function recordRange(
  { start, stop, pulses }: { start: Point; stop: Point | null; pulses?: number },
  { options, parameters, requireComplete, log }: Setup,
): Promise<number> {
  const writer = new Writer(options, log);
  writer.setParameters(parameters);
  let open = !stop && !pulses;
  const halt = (): void => writer.shutDown("the recording was interrupted");
  onTermination(() => {
    // Without an end of its own, a recording is complete up to the first interrupt. That stop is refused if the
    // start is still ahead. A second interrupt cuts the catching up short.
    if (open) writer.stop({ moment: moment() }).catch(halt);
    else halt();
    open = false;
  });

  if (stop) await writer.stop(stop);
  await writer.start(start, undefined, pulses);
  while (!writer.over && writer.error === null) {
    const statistics = statisticsOf(writer);
    showProgress(progressLine(shareDone(pulses, statistics), statistics));
    await writer.changed.until(() => writer.over, TICK_MS);
  }
  showProgress("");
  if (!writer.closed) throw new UserError(writer.error ?? "nothing was recorded");
  if (writer.closed.trouble) throw new UserError(writer.closed.trouble);
  return tellOutcome(options.output_file, writer.closed, requireComplete);
}
