// sf_bsread simulate: a source with pulse ids like SwissFEL's, and values that can be checked afterwards.
import { setTimeout as sleep } from "node:timers/promises";
import { COMPRESSIONS } from "../bsread/channel.js";
import { MAX_CHANNELS } from "../bsread/limits.js";
import { encodePulse } from "../bsread/pulse.js";
import { choice, flag, logLevel, onTermination, optional, parseCommand, text, usageError } from "../system/command.js";
import { createLog } from "../system/log.js";
import { turnTaker } from "../system/signal.js";
import { frequency, port, wholeNumber } from "../system/units.js";
import { bindAddress } from "../transport/address.js";
import { FrameSender, SENDER_MODES } from "../transport/sender.js";
import { arrayFramesAt, channelsAt, PRESETS } from "./presets.js";

const usage = {
  name: "sf_bsread simulate",
  summary: "Sends a stream of made-up values that follow from the pulse id.",
  example: "sf_bsread simulate --preset camera --compression bitshuffle_lz4 --port 9999",
  arguments: {},
  flags: {
    port: flag("port", port, "9999", "the port to send on"),
    bind: flag("interface", text, "127.0.0.1", "the address or interface to bind, or * for all"),
    mode: choice(SENDER_MODES, "push", "the kind of socket"),
    preset: choice(PRESETS, "mixed", "the channels; detector sends Array-1.0 messages"),
    rate: flag("hertz", frequency, "100", "messages a second; below 100, the pulse ids step accordingly"),
    compression: choice(COMPRESSIONS, "none", "for the values and the data header"),
    start_pulse_id: optional("id", wholeNumber(0), "the first pulse id (default: by the clock)"),
    count: optional("n", wholeNumber(1), "end after this many messages"),
    scalars: optional("n", wholeNumber(0, MAX_CHANNELS - 20), "how many scalar channels"),
    width: optional("pixels", wholeNumber(1, 8192), "of the image"),
    height: optional("pixels", wholeNumber(1, 8192), "of the image"),
    prefix: flag("text", text, "SIM", "what the channel names begin with"),
    log_level: logLevel,
  },
};

/** The id that a machine at 100 Hz would have reached by now. Simulators that run side by side agree on it. */
export const machinePulseId = (): number => Math.floor((Date.now() - 1_557_055_996_000) / 10);

/** A stream that follows the clock skips the pulses that nobody took for this long, as the machine would. */
const OVERDUE_MS = 2000;

export async function run(argv: string[]): Promise<null> {
  const options = parseCommand(usage, argv);
  const { rate, compression, start_pulse_id, count = Number.POSITIVE_INFINITY } = options;
  if (options.preset === "detector" && compression !== "none")
    throw usageError("Array-1.0 messages are not compressed");
  const log = createLog(options.log_level);
  const address = bindAddress(options.bind, options.port);
  const sender = await FrameSender.bind(address, options.mode);
  onTermination(() => process.exit(0));
  log.info(`Sending the preset ${options.preset} at ${rate} Hz on ${address.url}.`);

  const step = Math.max(1, Math.round(100 / rate));
  const takeTurn = turnTaker();
  let id = start_pulse_id ?? 0;
  let due = Number.NEGATIVE_INFINITY;
  for (let sent = 0; sent < count; sent++, id += step, due += 1000 / rate) {
    while (!sender.ready || performance.now() < due) await sleep(Math.min(100, Math.max(1, due - performance.now())));
    if (performance.now() - due > OVERDUE_MS) {
      due = performance.now();
      if (start_pulse_id === undefined) id = Math.max(id, Math.floor(machinePulseId() / step) * step);
    }
    const detector = options.preset === "detector";
    await sender.send(
      detector
        ? arrayFramesAt(options, id, sent)
        : encodePulse(
            { pulseId: id, channels: channelsAt(options, id) },
            { compression, headerCompression: compression },
          ),
    );
    await takeTurn();
  }
  log.info(`Sent ${count} messages, up to pulse ${id - step}.`);
  sender.close();
  return null;
}
