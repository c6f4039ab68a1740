// Pulses a second from a flooding source, beside the floors and the other contenders.
import { afternoon, ours, plainWrite, pythonPrograms, receiveOnly } from "./contenders.js";
import { LOADS, median, repeat, round, scoped, spread, table } from "./harness.js";

export async function rates(options) {
  const row = table(
    "Rates",
    "Load",
    "Contender",
    "Pulses a second",
    "Against Python",
    "CPU ms a pulse (buffer + writer)",
    "Peak MB (buffer + writer)",
    "fsync ms",
  );
  const contenders = {
    ...(options.python_writer && { "Python programs": (t, load) => pythonPrograms(t, load, options) }),
    "sf-bsread": ours,
    "afternoon script": afternoon,
    "zeromq only": receiveOnly,
    "plain write": plainWrite,
  };
  for (const load of LOADS.filter(options.wanted)) {
    // In turns, so that a slow spell of the machine falls on all of them.
    const rounds = await repeat(options.runs, async () => {
      const results = {};
      for (const [name, run] of Object.entries(contenders)) results[name] = await scoped((t) => run(t, load));
      return results;
    });
    for (const name of Object.keys(contenders)) {
      const all = (key, of = name) => rounds.map((results) => results[of][key]);
      const medians = (...keys) =>
        keys
          .filter((key) => all(key)[0])
          .map((key) => round(median(all(key))))
          .join(" + ");
      const ratio = options.python_writer
        ? `${round(median(all("rate")) / median(all("rate", "Python programs")))}×`
        : "";
      row(
        load.name,
        name,
        spread(all("rate")),
        ratio,
        medians("bufferCpu", "writerCpu"),
        medians("bufferMb", "peakMb"),
        medians("fsyncMs"),
      );
    }
  }
}

export async function channels({ runs }) {
  const row = table("Channel count", "Channels", "Pulses", "µs a value", "Writer's peak MB");
  for (const [source, width, count] of [
    ["scalars", 1000, 20_000],
    ["many", 10_000, 2000],
  ]) {
    const results = await repeat(runs, (t) => ours(t, { source, flags: [], count, bytes: 25 * width }));
    row(
      width,
      count,
      spread(results.map(({ rate }) => 1e6 / rate / width)),
      median(results.map(({ peakMb }) => peakMb)),
    );
  }
}
