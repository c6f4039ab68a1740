// The catalogue of a site without a server. The file says where the buffers are, and they say the rest.
import { statSync } from "node:fs";
import type { Point } from "../../request/range.js";
import { codeOf, messageOf, UserError } from "../../system/errors.js";
import { within } from "../../system/signal.js";
import type { Catalogue, Copies, Reach, StreamList } from "../catalogue.js";
import {
  announcementSchema,
  type BufferEntry,
  bufferId,
  isPartlyKnown,
  problemsOf,
  type StreamEntry,
} from "../entries.js";
import { type Answer, askBuffer, NO_ANSWER } from "./ask.js";
import { misplacement } from "./misplaced.js";
import { buffersOf, type PlannedBuffer, readStreamsFile, type StreamsFile } from "./plan.js";

/** Once a buffer has told a stream's channels, its twins have this long to answer too. */
const TWIN_MS = 100;

/** What is known of a buffer from the last times that it was asked. */
interface Heard {
  answer?: Answer;
  /** Why it has not answered since, and when that was first noticed. */
  silence?: { cause: string; since: number };
  /** What it does, if its answer shows that it is not the stream that the file has at its address. */
  misplaced?: string;
}

const hasChannels = ({ answer, silence }: Heard): boolean => !silence && Boolean(answer?.channels_hash);

/** Changes whenever the file does. Null if this user may not look, as when a writer has become another user. */
function stampOf(path: string): string | null {
  try {
    const { ino, size, mtimeNs } = statSync(path, { bigint: true });
    return `${ino} ${size} ${mtimeNs}`;
  } catch (error) {
    return codeOf(error) === "EACCES" ? null : "gone";
  }
}

function entryOf(buffer: PlannedBuffer, { answer = NO_ANSWER, silence, misplaced }: Heard): BufferEntry {
  const { name, address, source, replayPort, flags } = buffer;
  const { channels, ...said } = answer;
  const outdated = said.name !== null && (said.name !== name || said.source !== source.url);
  const fault = outdated ? `still runs as ${said.name} on ${said.source}` : misplaced;
  const announcement = announcementSchema.parse({
    ...said,
    name,
    address: address.url,
    output_port: address.port,
    replay_port: replayPort,
    mode: flags.mode,
    published_through: null,
    degraded: [...said.degraded, ...(fault ? [`it ${fault}; restart it`] : [])],
  });
  const life = { alive: !silence, announced: silence?.since ?? Date.now(), silence: silence?.cause };
  return { ...announcement, id: bufferId(address.url), ...life };
}

export class FileCatalogue implements Catalogue {
  readonly hasLogs = false;
  private reading?: { stamp: string | null; file: Promise<StreamsFile> };
  /** Why the file is taken as it was before its last change. */
  private fault: string | null = null;
  private readonly heard = new Map<string, Heard>();

  constructor(readonly url: string) {}

  /** The file as it is now. While it has a fault, as in the midst of an edit, it is taken as it last was. */
  file(): Promise<StreamsFile> {
    const [stamp, before] = [stampOf(this.url), this.reading];
    if (before && (stamp === null || stamp === before.stamp)) return before.file;
    const read = async (): Promise<StreamsFile> => {
      try {
        const file = await readStreamsFile(this.url);
        this.fault = null;
        return file;
      } catch (error) {
        if (!before) throw error;
        this.fault = `${messageOf(error)}; the file is taken as it was before`;
        return before.file;
      }
    };
    this.reading = { stamp, file: read() };
    return this.reading.file;
  }

  /** Throws if the file is faulty, or if the stream of this name cannot be read by it. */
  async check(name: string | null): Promise<void> {
    const file = await this.file();
    if (name !== null && buffersOf(file, name).every(({ replayPort }) => replayPort === null))
      throw new UserError(`the buffers of ${name} have no replay port, so give the address of one`, 2);
  }

  async prepare(): Promise<void> {
    await this.file();
  }

  async names(): Promise<string[]> {
    return [...(await this.file()).streams.keys()];
  }

  async list(thorough = false): Promise<StreamList> {
    const { streams } = await this.file();
    const { fault } = this;
    const asked = await Promise.all([...streams.values()].map((buffers) => this.askStream(buffers, thorough)));
    const unknown = asked.filter(({ told, stream }) => !told || isPartlyKnown(stream)).map(({ stream }) => stream);
    return {
      streams: asked.map(({ stream }) => stream).sort((a, b) => a.name.localeCompare(b.name)),
      unknown: [...unknown.map(({ name }) => name), ...(fault ? ["the streams in a faulty file"] : [])],
      warnings: [...unknown.flatMap((stream) => problemsOf(stream, Date.now())), ...(fault ? [`${fault}.`] : [])],
    };
  }

  /**
   * Every twin is given, as one that was silent may be back, and may have a share of the stream.
   * But none is given until one has answered, since only its answer shows that it runs as this stream.
   */
  async copiesOf(name: string, _start: Point, again: boolean): Promise<Copies> {
    const planned = (await this.file()).streams.get(name) ?? [];
    const heardOf = ({ address }: PlannedBuffer): Heard => this.heard.get(address.url) ?? {};
    const answers = (buffer: PlannedBuffer): boolean => Boolean(heardOf(buffer).answer) && !heardOf(buffer).silence;
    if (planned.length > 0 && !(again && planned.every(answers))) await this.askStream(planned, false);
    if (planned.length > 0 && !planned.some(answers)) {
      const causes = planned.map((buffer) => `${buffer.address.url}: ${heardOf(buffer).silence?.cause}`);
      return { buffers: [], logs: [], rivals: [], trouble: `no buffer answers (${causes.join("; ")}); trying again` };
    }
    const [objection] = planned.filter(answers).flatMap((buffer) => {
      const { misplaced } = heardOf(buffer);
      return misplaced ? `the buffer at ${buffer.address.url} ${misplaced}` : [];
    });
    const doubt = (buffer: PlannedBuffer): number => {
      const { answer, silence } = heardOf(buffer);
      return Number(Boolean(silence) || answer?.state !== "receiving");
    };
    const buffers = planned
      .toSorted((a, b) => doubt(a) - doubt(b))
      .flatMap(({ address, replayPort: replay_port, flags: { mode } }) =>
        replay_port === null ? [] : { address: address.url, output_port: address.port, replay_port, mode },
      );
    const trouble = buffers.length > 0 ? undefined : "the file has no buffer with a replay port for this stream";
    return { buffers, logs: [], rivals: [], objection, trouble: this.fault ?? trouble };
  }

  async reachOfLogs(): Promise<Reach[]> {
    return [];
  }

  private async askStream(
    planned: PlannedBuffer[],
    thorough: boolean,
  ): Promise<{ stream: StreamEntry; told: boolean }> {
    const heard = planned.map(({ address }): Heard => {
      const { answer, silence } = this.heard.get(address.url) ?? {};
      return { answer, silence: silence ?? { cause: "it has not answered yet", since: Date.now() } };
    });
    const questions = planned.map(async (buffer, at) => {
      heard[at] = await this.ask(buffer);
      return hasChannels(heard[at]);
    });
    const all = Promise.all(questions);
    if (thorough) await all;
    else await Promise.race(questions.map(async (told) => ((await told) ? within(TWIN_MS, all) : all)));

    const buffers = planned.map((buffer, at) => entryOf(buffer, heard[at]));
    const channelsOf = new Map<string, readonly string[]>();
    for (const [at, { answer }] of heard.entries())
      if (answer?.channels_hash) channelsOf.set(buffers[at].id, answer.channels ?? []);
    const channels = [...new Set([...channelsOf.values()].flat())].sort();
    buffers.sort((a, b) => Number(b.alive) - Number(a.alive));
    return {
      stream: { name: planned[0].name, buffers, channels, channelsOf, rivals: [] },
      told: heard.some(hasChannels),
    };
  }

  private async ask(buffer: PlannedBuffer): Promise<Heard> {
    const { address, replayPort } = buffer;
    const before = this.heard.get(address.url) ?? {};
    const answer =
      replayPort === null
        ? "it has no replay port on which to ask it"
        : await askBuffer({ host: address.host, port: replayPort, outputPort: address.port }, before.answer);
    const heard =
      typeof answer === "string"
        ? { answer: before.answer, silence: { cause: answer, since: before.silence?.since ?? Date.now() } }
        : { answer, misplaced: await misplacement(buffer, answer) };
    this.heard.set(address.url, heard);
    return heard;
  }
}
