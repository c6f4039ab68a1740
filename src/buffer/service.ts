// The buffer as a process: wires the intake, the ring, the history and the outputs.
import { unpack } from "../bsread/packed.js";
import { restamp } from "../bsread/restamp.js";
import { defaultBufferBytes } from "../catalogue/buffer-flags.js";
import { readCredentials } from "../cluster/access.js";
import { onServiceTermination } from "../system/command.js";
import { messageOf } from "../system/errors.js";
import { formatBytes } from "../system/format.js";
import { readAccess } from "../system/guards.js";
import { createLog, type Log } from "../system/log.js";
import { within } from "../system/signal.js";
import { superviseBySystemd } from "../system/systemd.js";
import { bindAddress, checkHost } from "../transport/address.js";
import type { Receiver } from "../transport/receiver.js";
import { lookUpSourceNames } from "../transport/source-names.js";
import { Backlog } from "./backlog.js";
import type { Entry } from "./entry.js";
import { checkFlags, replayPortOf } from "./flag-checks.js";
import { DiskHistory } from "./history/disk.js";
import { startIntake } from "./intake.js";
import { type BufferOptions, reachOf } from "./options.js";
import { joinCluster } from "./outputs/cluster.js";
import { PubOutput } from "./outputs/pub.js";
import { PushOutput } from "./outputs/push.js";
import { ReplayServer } from "./outputs/replay-server.js";
import { Ring } from "./ring.js";
import { Analyzer } from "./status/analyzer.js";
import { ChannelWatch } from "./status/channel-watch.js";
import { descriptionOf } from "./status/description.js";
import { Readers } from "./status/readers.js";
import { Roster } from "./status/roster.js";
import { SilenceWatch } from "./status/silence-watch.js";
import { StreamWatch } from "./status/stream-watch.js";
import { watchLosses } from "./status/troubles.js";
import type { BufferState } from "./status/views.js";

const TICK_MS = 200;
const ANALYZER_SECONDS = 5;
const LEAVE_MS = 2000;
const REPLAY_CLOSE_MS = 3000;
const CLUSTER_CLOSE_MS = 3000;
const HISTORY_CLOSE_MS = 10_000;

async function openBacklog(options: BufferOptions, log: Log): Promise<{ messages: Backlog; history?: DiskHistory }> {
  const ring = new Ring(options.buffer_length, options.buffer_bytes ?? defaultBufferBytes());
  if (options.history === undefined) return { messages: new Backlog(ring) };
  const { history_bytes: bytes = Number.POSITIVE_INFINITY, history_age: ageMs = Number.POSITIVE_INFINITY } = options;
  const history = await DiskHistory.open(options.history, { bytes, ageMs }, log);
  return { messages: await Backlog.restore(ring, history), history };
}

/** Resolves to the reason why the default port cannot be had, if so. A port that was asked for must be. */
async function openReplay(
  options: BufferOptions,
  messages: Backlog,
  readers: Readers,
  sourceNames: () => string[],
  drainedAt: () => number,
  log: Log,
): Promise<ReplayServer | string | null> {
  if (options.no_replay) return null;
  const port = replayPortOf(options);
  if (port === null) return "the output port + 1000 is no port";
  const { output_port, mode } = options;
  const address = bindAddress(options.bind, port);
  const server = new ReplayServer(address, { output_port, mode, sourceNames }, messages, readers, drainedAt, log);
  try {
    await server.start();
    return server;
  } catch (error) {
    if (options.replay_port !== undefined) throw error;
    return messageOf(error);
  }
}

/** Changes only with the state, so that a steady stream costs no notices. */
function statusLine({ source, stream, messages, cluster }: BufferState): string {
  const state = { receiving: "Receiving from", silent: "No messages from", disconnected: "Waiting for" }[stream.state];
  return `${state} ${source}${messages.history?.status.degraded ? "; history degraded" : ""}${cluster?.publisher?.trouble ? "; not publishing to the cluster" : ""}`;
}

export async function runBuffer(options: BufferOptions): Promise<number> {
  const log = createLog(options.log_level);
  const access = readAccess(options);
  checkFlags(options);
  if (options.cluster) readCredentials();
  const terminated = new Promise<void>(onServiceTermination);
  const { messages, history } = await openBacklog(options, log);
  const { ring } = messages;
  messages.clock.onStep = (ms) =>
    log.warnSometimes(
      "clock",
      `The host's clock was stepped ${ms > 0 ? "forward" : "back"} by ${Math.round(Math.abs(ms)) / 1000} s.`,
    );
  const stream = new StreamWatch();
  messages.chronicle.onPlaced = (placed, broke) => stream.place(placed, broke);
  let intake: Receiver | undefined;
  const sourceNames = await lookUpSourceNames(options.stream);
  const channels = new ChannelWatch();
  const roster = await Roster.restore(messages, channels);
  const silence = new SilenceWatch(channels, log);
  const framesOf = ({ packed, arrival }: Entry): Buffer[] => {
    const frames = unpack(packed);
    return options.restamp ? frames.with(0, restamp(frames[0], messages.clock.wallAt(arrival))) : frames;
  };
  const push = new PushOutput(bindAddress(options.bind, options.output_port), messages, log, framesOf);
  const readers = new Readers(messages, () => push.readers);

  // The replay port opens first: a writer that finds the output port open takes its absence as final.
  const opened = await openReplay(options, messages, readers, sourceNames, () => intake?.drainedAt() ?? 0, log);
  const replay = opened instanceof ReplayServer ? opened : null;
  await push.start();
  const pub =
    options.pub_port === undefined
      ? null
      : new PubOutput(bindAddress(options.bind, options.pub_port), messages, framesOf);
  await pub?.start();
  const parts: Omit<BufferState, "losses"> = {
    source: options.stream.url,
    sourceNames,
    reach: reachOf(options, replay && replayPortOf(options)),
    messages,
    historyBytes: options.history_bytes,
    stream,
    channels,
    roster,
    silence,
    readers,
    skipped: () => push.skipped,
    overruns: () => replay?.overruns ?? 0,
    pub,
    cluster: null,
  };
  const state: BufferState = Object.assign(parts, { losses: watchLosses(parts) });
  if (replay) replay.describe = (channelsHash) => descriptionOf(state, options, channelsHash);
  state.cluster = joinCluster(options, state, log);
  const statusServer =
    options.rest_port === undefined
      ? null
      : await (await import("./status/routes.js")).openStatus(state, options.rest_port, access, log);

  intake = startIntake(options.stream, options.mode, messages, log, {
    onConnection(connected) {
      stream.connected = connected;
    },
    onMessage(message, seq) {
      stream.add(message);
      channels.add(message, seq);
      roster.add(message);
      silence.add(message, seq);
    },
  });
  setInterval(() => setImmediate(() => messages.tick()), TICK_MS);
  setInterval(() => {
    stream.sample();
    channels.sample();
    roster.sample();
    silence.sample();
    state.losses.sample();
  }, 1000);
  const analyzer = options.analyzer ? new Analyzer(stream, channels, log) : null;
  if (analyzer) setInterval(() => analyzer.report(), 1000 * ANALYZER_SECONDS);

  if (typeof opened === "string")
    log.warn(`Going on without replay, so overlapping writers will share the messages: ${opened}.`);
  log.info(
    `Buffering ${options.stream.url} on port ${options.output_port}, up to ${ring.maxLength} messages and ${formatBytes(ring.maxBytes)}.`,
  );
  superviseBySystemd(() => statusLine(state), log);
  checkHost(options.stream, 10_000).catch((error: unknown) => log.warn(`Waiting for the source: ${messageOf(error)}.`));

  await terminated;
  await within(LEAVE_MS, intake.leave());
  intake.close();
  messages.chronicle.save(messages.now());
  roster.save();
  analyzer?.report();
  push.close();
  pub?.close();
  const { publisher, announcer } = state.cluster ?? {};
  const left = Promise.resolve(publisher?.finish()).then(() => announcer?.finish());
  await Promise.all([
    within(CLUSTER_CLOSE_MS, left),
    replay && within(REPLAY_CLOSE_MS, replay.finish()).then(() => replay.close()),
    statusServer?.close(),
  ]);
  if (history) await within(HISTORY_CLOSE_MS, history.close());
  log.info("Stopped.");
  return 0;
}
