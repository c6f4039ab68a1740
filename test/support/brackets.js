// Plays a stream into a bracket, with no sockets and no clock.

import { StreamAccounts } from "../../dist/src/bracket/accounts.js";
import { Bracket } from "../../dist/src/bracket/bracket.js";
import { judgeStream } from "../../dist/src/sf-file/verdict.js";
import { patternsOf } from "../../dist/src/sf-file/write/findings.js";

const NO_CHANNELS = [];

/**
 * Events are ids, mishaps, `[id, time]`, or functions of the bracket. A bare id comes `apartMs` after the one before.
 * Returns the ids that stay in the file, the verdict, and the holes as `[first, last, cause]`.
 */
export function play(events, { start, stop, sieve, cadence, apartMs = 0, silenceMs = 60_000, readsAhead = false }) {
  const bound = (end) => (typeof end === "number" ? { pulseId: end } : end);
  const bracket = new Bracket(bound(start), sieve, cadence);
  bracket.readsAhead = readsAhead;
  const written = [];
  const strays = [];
  const take = (decisions) => {
    for (const { message, use } of decisions ?? []) {
      if (use.presence) written[use.row] = message.pulseId;
      use.presence?.add({ pulseId: message.pulseId, kind: "bsread", packed: [Buffer.alloc(0)] }, NO_CHANNELS);
      if (use === "stray") strays.push(message.pulseId);
    }
  };
  if (stop !== undefined) bracket.stopAt(bound(stop));
  let time = 0;
  for (const event of events) {
    if (typeof event === "function") take(event(bracket));
    else if (typeof event === "object" && !Array.isArray(event)) bracket.note(event);
    else {
      const [pulseId, arrival = time + apartMs] = [event].flat();
      time = arrival;
      take(bracket.offer({ pulseId, arrival, earliest: arrival, latest: arrival }));
    }
  }
  take(bracket.passTime(time, 0));
  const closedAtOnce = bracket.done;
  take(bracket.passTime(time + silenceMs, time + silenceMs));
  take(bracket.passTime(time + 2 * silenceMs, time + 2 * silenceMs));
  const closed = bracket.done;
  take(bracket.end("it was told to stop"));
  const { report, findings } = judgeStream(new StreamAccounts(bracket).end(), { optional_channels: '["*"]' }, 0);
  const [holes, cadences] = [findings.flatMap((each) => each.holes), findings.flatMap(patternsOf)];
  return {
    ...report,
    written: written.filter((_, row) => !bracket.takenBack.some(([from, to]) => row >= from && row < to)),
    strays,
    closed,
    closedAtOnce,
    holes: holes.map(({ first, last, cause }) => [first, last, cause]),
    cadences: cadences.map(({ pattern }) => `${pattern.offsets.length}/${pattern.period}`),
  };
}
