// Pulses a second from a flooding source, beside a plain write to the disk and beside the Python programs.
import { directWrite, ours, pythonPrograms } from "./contenders.js";
import { LOADS, median, repeat, round, scoped, spread, table, versionsOf } from "./harness.js";

export async function rates(options) {
  const row = table(
    "A flooding source",
    "Load",
    "Version",
    "Pulses a second",
    "Direct write",
    "Against it",
    "Python programs",
    "Against them",
    "CPU ms a pulse, buffer + writer",
    "Writer's peak MB",
  );
  const versions = versionsOf(options);
  for (const load of LOADS.filter(options.wanted)) {
    const python = options.python_writer && (await scoped((t) => pythonPrograms(t, load, options))).rate;
    // In turns, so that a slow spell of the machine falls on all of them.
    const rounds = await repeat(options.runs, async (t) => {
      const results = [];
      for (const version of versions) results.push(await scoped((inner) => ours(inner, load, version)));
      return { results, disk: directWrite(t, load.count, results[0].bytes).rate };
    });
    for (const [index, { name }] of versions.entries()) {
      const all = (key) => rounds.map(({ results }) => results[index][key]);
      row(
        load.name,
        name,
        spread(all("rate")),
        spread(rounds.map(({ disk }) => disk)),
        median(rounds.map(({ results, disk }) => results[index].rate / disk)),
        python ?? "",
        python ? `${round(median(all("rate")) / python)}×` : "",
        `${round(median(all("bufferCpu")))} + ${round(median(all("writerCpu")))}`,
        median(all("peakMb")),
      );
    }
  }
}
