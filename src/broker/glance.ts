// How the broker's streams are now, for whoever looks. However many look, each address is asked by one at a time.
import * as z from "zod";
import {
  announcementSchema,
  type BufferEntry,
  bufferId,
  type StreamEntry,
  stateOfBuffer,
} from "../catalogue/entries.js";
import { askBuffer, NO_ANSWER } from "../catalogue/file/ask.js";
import { catalogueAt } from "../catalogue/open.js";
import { type StreamSummary, summaryOf } from "../catalogue/summary.js";
import type { SourceOptions } from "../feeds/sources.js";
import { isGlob, patternMatcher } from "../request/globs.js";
import { messageOf } from "../system/errors.js";
import { within } from "../system/signal.js";
import { type Address, type CatalogueAddress, isCatalogue, type StreamAddress } from "../transport/address.js";
import { conditionSchema } from "../transport/description.js";
import { defaultReplayPort } from "../transport/replay-port.js";

/** For so long, what was heard is given again; is waited for; and stands in for an answer that is late. */
const MS = { fresh: 1000, wait: 1800, valid: 5000 };
const MOST_FOUND = 200;

const state = z.enum([...conditionSchema.shape.state.options, "dead", "unknown"]);
const { rate, oldest_pulse_id, oldest_time, degraded } = conditionSchema.shape;

export const streamsSchema = z.object({
  time: z.number().describe("The broker's, in milliseconds since the epoch."),
  warnings: z.array(z.string()).describe("Why there may be other streams or channels than these."),
  streams: z.array(
    z.object({
      name: z.string(),
      state: state.describe("That of its best buffer. It is unknown while its catalogue does not answer."),
      rate,
      channels: z.int(),
      oldest_pulse_id,
      oldest_time,
      problems: z.array(z.string()),
      buffers: z.array(z.object({ address: z.string(), state, degraded, rest_port: z.int().nullable() })),
    }),
  ),
});
export type StreamsView = z.output<typeof streamsSchema>;

export const foundSchema = z.object({
  total: z.int(),
  matching: z.int(),
  channels: z
    .array(z.object({ name: z.string(), stream: z.string(), silent: z.boolean() }))
    .describe(`The first ${MOST_FOUND}.`),
});
export type FoundView = z.output<typeof foundSchema>;

type Heard = { streams: (StreamSummary & { names: string[] })[]; warnings: string[] };

async function askCatalogue(address: CatalogueAddress): Promise<Heard> {
  const catalogue = catalogueAt(address);
  const listing = await catalogue.list(true);
  const isAsked = (name: string): boolean => name === (address.name ?? name);
  const streams = await Promise.all(
    listing.streams
      .filter(({ name }) => isAsked(name))
      .map(async (stream) => ({
        ...summaryOf(stream, await catalogue.reachOfLogs(stream.name).catch(() => [])),
        names: stream.channels,
      })),
  );
  const warnings = listing.unknown.some(isAsked) ? listing.warnings : [];
  return { streams, warnings: streams.length > 0 ? warnings : [...warnings, `There is no stream at ${address.url}.`] };
}

async function askDirectly({ url, tcp }: Address, replayPort?: number): Promise<BufferEntry & { channels: string[] }> {
  const port = tcp && (replayPort ?? defaultReplayPort(tcp.port));
  const answer =
    tcp && port
      ? await askBuffer({ host: tcp.host, port, outputPort: tcp.port })
      : "it has no replay port on which to ask it";
  const silence = typeof answer === "string" ? answer : undefined;
  const { channels = [], ...said } = typeof answer === "string" ? NO_ANSWER : answer;
  const place = { name: url, address: url, output_port: tcp?.port ?? 0, replay_port: port, published_through: null };
  const life = { alive: !silence, announced: Date.now(), silence };
  return { ...announcementSchema.parse({ ...said, ...place }), id: bufferId(url), ...life, channels };
}

async function ask(address: StreamAddress, replayPorts: readonly number[] = []): Promise<Heard> {
  if (isCatalogue(address)) return askCatalogue(address);
  const twins = "twins" in address ? address.twins : [address];
  const buffers = await Promise.all(twins.map((twin, at) => askDirectly(twin, replayPorts[at] ?? replayPorts[0])));
  buffers.sort((a, b) => Number(b.alive) - Number(a.alive));
  const channels = [...new Set(buffers.flatMap((buffer) => buffer.channels))].sort();
  const stream: StreamEntry = { name: address.url, buffers, channels, channelsOf: new Map(), rivals: [] };
  const doubt = `${address.url} cannot be asked. If it is a source and no buffer, it may be sending all the same.`;
  return { streams: [{ ...summaryOf(stream, []), names: channels }], warnings: buffers[0].alive ? [] : [doubt] };
}

/** What was last heard from one address. */
class Watch {
  heard: Heard = { streams: [], warnings: [] };
  private heardAt = Number.NEGATIVE_INFINITY;
  private failure: string | null = null;
  private asking: Promise<void> | null = null;

  constructor(
    private readonly address: StreamAddress,
    private readonly replayPorts?: readonly number[],
  ) {}

  /** Null while what was heard can be trusted. */
  get trouble(): string | null {
    const cause = this.failure ?? (performance.now() - this.heardAt > MS.valid ? "it has not answered yet" : null);
    return cause && `Cannot read ${this.address.url}: ${cause}.`;
  }

  async update(): Promise<void> {
    if (performance.now() - this.heardAt < MS.fresh) return;
    this.asking ??= this.hear();
    await within(MS.wait, this.asking);
  }

  private async hear(): Promise<void> {
    try {
      this.heard = await ask(this.address, this.replayPorts);
      [this.heardAt, this.failure] = [performance.now(), null];
    } catch (error) {
      this.failure = messageOf(error);
    }
    this.asking = null;
  }
}

/** Of a stream that is not `known` now, only what does not change by the second is told. */
function viewOf(summary: StreamSummary, known: boolean): StreamsView["streams"][number] {
  const { name, state, rate, channels, oldest_pulse_id, oldest_time, rivals, problems } = summary;
  const buffers = summary.buffers.map((buffer) => ({
    address: buffer.address,
    state: known ? stateOfBuffer(buffer) : ("unknown" as const),
    degraded: known && buffer.alive ? buffer.degraded : [],
    rest_port: buffer.rest_port,
  }));
  const lasting = { name, channels, buffers };
  if (!known)
    return { ...lasting, state: "unknown", rate: null, oldest_pulse_id: null, oldest_time: null, problems: [] };
  const split = rivals.length > 0 ? [`The buffers ${rivals.join(", ")} are not on the same source.`] : [];
  const warnings = summary.buffers.flatMap(({ alive, address, warnings }) =>
    alive ? warnings.map((words) => (buffers.length > 1 ? `${address}: ${words}` : words)) : [],
  );
  const all = [...new Set([...problems, ...split, ...warnings])];
  return { ...lasting, state, rate, oldest_pulse_id, oldest_time, problems: all };
}

export class Glance {
  private readonly watches: Watch[];

  constructor({ stream_address, replay_port }: SourceOptions) {
    this.watches = stream_address.map((address, at) => new Watch(address, replay_port?.[at]));
  }

  async streams(): Promise<StreamsView> {
    await this.update();
    const streams = this.watches.flatMap(({ heard, trouble }) => heard.streams.map((each) => viewOf(each, !trouble)));
    const told = new Set(streams.flatMap(({ problems }) => problems));
    const warnings = this.watches.flatMap(({ heard, trouble }) => trouble ?? heard.warnings);
    return { time: Date.now(), warnings: warnings.filter((warning) => !told.has(warning)), streams };
  }

  /** The channels whose names contain this text, or match it as a glob, in any letter case. */
  async find(typed: string): Promise<FoundView> {
    await this.update();
    const wanted = typed.trim().toLowerCase();
    const globbing = patternMatcher(isGlob(wanted) ? [wanted] : []);
    const matches = (name: string): boolean => name.includes(wanted) || globbing(name).length > 0;
    const streams = this.watches.flatMap(({ heard }) => heard.streams);
    const matching = streams.flatMap(({ name: stream, names, buffers }) => {
      const silent = new Set(buffers.flatMap(({ alive, silent_channels }) => (alive ? silent_channels : [])));
      return names
        .filter((name) => matches(name.toLowerCase()))
        .map((name) => ({ name, stream, silent: silent.has(name) }));
    });
    const total = streams.reduce((sum, { channels }) => sum + channels, 0);
    return { total, matching: matching.length, channels: matching.slice(0, MOST_FOUND) };
  }

  private update(): Promise<unknown> {
    return Promise.all(this.watches.map((watch) => watch.update()));
  }
}
