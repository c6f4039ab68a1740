// --analyzer: sums up what was odd about the stream since the last time, in one line of the log.
import { plural } from "../../system/format.js";
import type { Log } from "../../system/log.js";
import { type ChannelState, type ChannelWatch, someOf } from "./channel-watch.js";
import type { StreamCounts, StreamWatch } from "./stream-watch.js";

const CLOCK_TOLERANCE_SECONDS = 1;

export class Analyzer {
  private before: StreamCounts;
  private readonly channelsBefore = new WeakMap<ChannelState, { listed: number; values: number }>();

  constructor(
    private readonly stream: StreamWatch,
    private readonly channels: ChannelWatch,
    private readonly log: Log,
  ) {
    this.before = stream.counts;
  }

  report(): void {
    const { counts, step, clockOffset } = this.stream;
    const before = this.before;
    this.before = counts;
    const since = (name: keyof StreamCounts): number => counts[name] - before[name];
    if (since("messages") === 0) return;
    const counted = (name: keyof StreamCounts, noun: string): string | false =>
      since(name) > 0 && plural(since(name), noun);
    const findings = [
      ...this.missingData(),
      since("gaps") > 0 &&
        `${counted("gaps", "gap")} against a step of ${step}, ${counted("missing_pulses", "pulse")} missing`,
      counted("repeated_pulse_ids", "repeated pulse id"),
      counted("backward_pulse_ids", "backward pulse id"),
      counted("pulse_id_jumps", "far pulse id jump"),
      counted("header_changes", "data header change"),
      clockOffset !== null &&
        Math.abs(clockOffset) > CLOCK_TOLERANCE_SECONDS &&
        `the source's clock is ${Math.abs(clockOffset).toFixed(1)} s ${clockOffset > 0 ? "behind" : "ahead"}`,
    ].filter(Boolean);
    if (findings.length > 0)
      this.log.warn(`Analyzer, ${plural(since("messages"), "message")}: ${findings.join("; ")}.`);
  }

  private missingData(): string[] {
    const never: string[] = [];
    const sometimes: string[] = [];
    for (const [name, state] of this.channels.states) {
      const before = this.channelsBefore.get(state) ?? { listed: 0, values: 0 };
      this.channelsBefore.set(state, { listed: state.listed, values: state.values });
      const values = state.values - before.values;
      if (values < state.listed - before.listed) (values === 0 ? never : sometimes).push(name);
    }
    const sum = (names: string[], what: string): string[] =>
      names.length > 0 ? [`${plural(names.length, "channel")} ${what} (${someOf(names)})`] : [];
    return [...sum(never, "without data"), ...sum(sometimes, "with data missing in some pulses")];
  }
}
