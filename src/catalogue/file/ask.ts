// Asks a buffer, on its replay port, how it is and which channels it has.
import { FormatError } from "../../bsread/channel.js";
import { MessageMemory, release } from "../../bsread/memory.js";
import { MessageParser } from "../../bsread/message.js";
import { unpack } from "../../bsread/packed.js";
import { type Description, parseDescription } from "../../transport/description.js";
import { ReplayLink, type ReplayPlace } from "../../transport/replay-link.js";
import { decodeData, MAX_CLIENTS, MAX_CREDIT, parseAnswer } from "../../transport/replay-protocol.js";
import { hashOfChannels } from "../entries.js";

export type Answer = Omit<Description, "type" | "source"> & { source?: string };

/** By the newest version of the protocol that they have. */
const RELEASES: Record<number, string> = { 1: "0.1.0", 2: "0.2.0" };
/** A buffer of 0.2.0 or earlier whose last message is older than this counts as silent. */
const SILENT_MS = 3000;

/** That of a buffer of which nothing is known. */
export const NO_ANSWER: Answer = {
  name: null,
  rest_port: null,
  state: "disconnected",
  rate: null,
  oldest_pulse_id: null,
  newest_pulse_id: null,
  oldest_time: null,
  last_outage: null,
  source_names: [],
  software_version: null,
  memory: null,
  disk: null,
  degraded: [],
  warnings: [],
  silent_channels: [],
  channels_hash: null,
  channels_partial: false,
};

let memory: MessageMemory | undefined;

/** Null if the link has ended. The frames are copies. */
async function nextFrames(link: ReplayLink): Promise<Buffer[] | null> {
  const packed = await link.receive();
  const frames = packed && unpack(packed).map((frame) => Buffer.from(frame));
  release(packed ?? []);
  return frames;
}

async function describe(link: ReplayLink, before?: Answer): Promise<Answer | null> {
  link.send({ type: "describe", channels_hash: before?.channels_hash ?? undefined });
  const description = parseDescription((await nextFrames(link)) ?? []);
  return description && { channels: before?.channels, ...description };
}

/** A buffer of 0.2.0 or earlier cannot describe itself. But a range that starts now begins with its latest messages. */
async function peek(link: ReplayLink): Promise<Answer | null> {
  const answer = { ...NO_ANSWER, software_version: RELEASES[link.version] };
  const [parser, names] = [new MessageParser(), new Set<string>()];
  let [arrived, cut] = [0, false];
  let secondFrame: Buffer | null = null;
  link.send({ type: "clock", id: 0, age_ms: 0 });
  for (let frames = await nextFrames(link); frames; frames = await nextFrames(link)) {
    const said = parseAnswer(frames);
    if (frames.length > 1) {
      link.send({ type: "credit", bytes: MAX_CREDIT, received: 0 });
      const { packed, arrival } = decodeData(frames, secondFrame);
      const message = parser.parse(packed);
      for (const { name } of message?.channels ?? []) names.add(name);
      [arrived, secondFrame, answer.newest_pulse_id] = [arrival, packed[1], message?.pulseId ?? null];
    } else if (said?.type === "clock") {
      link.send({ type: "seek", from: { time: said.time }, credit: MAX_CREDIT });
    } else if (said?.type === "break") {
      cut = said.until === null;
    } else if (said?.type === "caught_up") {
      const state = cut ? "disconnected" : said.time - arrived < SILENT_MS ? "receiving" : "silent";
      const channels = [...names];
      return { ...answer, state, channels, channels_hash: hashOfChannels(channels) };
    }
  }
  return null;
}

/** Resolves to the answer, or to why there is none. The channels that it gave `before` are not sent again. */
export async function askBuffer(place: ReplayPlace, before?: Answer): Promise<Answer | string> {
  memory ??= new MessageMemory(false);
  const link = await ReplayLink.connect(place, memory);
  if (link === "closed") return `its replay port ${place.port} is closed, or its host's name is not known`;
  if (link === "foreign") return `it does not answer on its replay port ${place.port}`;
  if (link === "full")
    return { ...NO_ANSWER, state: "receiving", degraded: [`it serves ${MAX_CLIENTS} writers already`] };
  try {
    return (await (link.version < 3 ? peek(link) : describe(link, before))) ?? "it has not said how it is";
  } catch (error) {
    if (error instanceof FormatError) return `its answer cannot be read (${error.message})`;
    throw error;
  } finally {
    link.close();
  }
}
