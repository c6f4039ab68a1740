// Finds the pulse that the machine is at, by taking one pulse from each stream and writing it nowhere.
import type { Source } from "../feeds/source.js";
import { moment } from "../request/range.js";
import { UserError } from "../system/errors.js";
import { createLog } from "../system/log.js";
import { Signal } from "../system/signal.js";
import { Acquisition } from "../writer/acquisition/acquisition.js";
import type { AcquisitionOptions } from "../writer/options.js";

/** Clients allow a request 10 s. Once one stream has answered, the others have a moment to show that it lags. */
const WAIT_MS = { first: 5000, others: 100 };

export async function currentPulse(sources: readonly Source[], options: AcquisitionOptions): Promise<number> {
  const setup = {
    options,
    log: createLog("CRITICAL"),
    output: null,
    start: { moment: moment() },
    parameters: { parameters: {}, fields: {} },
    pulseLimit: 1,
  };
  const answered = new Signal();
  const ids: number[] = [];
  const probes = sources.map((source) => new Acquisition({ ...setup, sources: [source] }));
  for (const { finished } of probes) {
    void finished.then(({ outcome }) => {
      if (outcome.last_pulse_id > 0) ids.push(outcome.last_pulse_id);
      answered.notify();
    });
  }
  if (await answered.until(() => ids.length > 0, WAIT_MS.first))
    await answered.until(() => ids.length === probes.length, WAIT_MS.others);
  for (const probe of probes) probe.abandon("");
  if (ids.length > 0) return Math.max(...ids);
  throw new UserError(`No stream has sent a pulse id for ${WAIT_MS.first / 1000} s, so the next pulses are not known.`);
}
