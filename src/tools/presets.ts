// What the simulator sends. Every value follows from the pulse id; docs/developers/programs.md has the formulas.
import type { ChannelValue } from "../bsread/pulse.js";

export const PRESETS = ["mixed", "scalars", "waveforms", "camera", "detector"] as const;
export type Preset = (typeof PRESETS)[number];

export interface Scene {
  preset: Preset;
  prefix: string;
  scalars?: number;
  width?: number;
  height?: number;
}

const WAVEFORM_LENGTH = 2048;
const SPOT_PEAK = 4000;
const SPOT_RADIUS = Math.floor(Math.sqrt(SPOT_PEAK));

const numbered = (count: number, channel: (index: number, suffix: string) => ChannelValue): ChannelValue[] =>
  Array.from({ length: count }, (_, index) => channel(index, String(index).padStart(4, "0")));

function scalars(prefix: string, count: number, id: number): ChannelValue[] {
  return numbered(count, (index, suffix) => ({
    name: `${prefix}:SCALAR-${suffix}`,
    value: Float64Array.of(id + index / 1024),
  }));
}

function waveforms(prefix: string, count: number, id: number): ChannelValue[] {
  return numbered(count, (index, suffix) => {
    const value = new Float32Array(WAVEFORM_LENGTH);
    const offset = (id + index) % 1000;
    for (let at = 0; at < WAVEFORM_LENGTH; at++) value[at] = (offset + at) % 1000;
    return { name: `${prefix}:WAVEFORM-${suffix}`, value };
  });
}

/** A faint ramp, and on it a beam spot that moves with each pulse. */
function image(prefix: string, width: number, height: number, id: number): ChannelValue {
  const value = new Uint16Array(width * height);
  const ramp = Uint16Array.from({ length: width + 16 }, (_, x) => x % 16);
  const [centreX, centreY] = [(5 * (id % width)) % width, (3 * (id % height)) % height];
  for (let y = 0; y < height; y++) {
    const shift = ((id % 16) + 3 * y) % 16;
    value.set(ramp.subarray(shift, shift + width), y * width);
    if (Math.abs(y - centreY) > SPOT_RADIUS) continue;
    for (let x = Math.max(0, centreX - SPOT_RADIUS); x <= Math.min(width - 1, centreX + SPOT_RADIUS); x++) {
      value[y * width + x] += Math.max(0, SPOT_PEAK - (x - centreX) ** 2 - (y - centreY) ** 2);
    }
  }
  return { name: `${prefix}:IMAGE`, value, shape: [height, width] };
}

export function channelsAt({ preset, prefix, ...size }: Scene, id: number): ChannelValue[] {
  if (preset === "scalars") return scalars(prefix, size.scalars ?? 1000, id);
  if (preset === "waveforms") return [...scalars(prefix, size.scalars ?? 200, id), ...waveforms(prefix, 20, id)];
  if (preset !== "mixed") return [image(prefix, size.width ?? 1280, size.height ?? 1024, id)];
  return [
    ...scalars(prefix, size.scalars ?? 3, id),
    ...waveforms(prefix, 1, id),
    image(prefix, size.width ?? 64, size.height ?? 48, id),
    { name: `${prefix}:SLOW`, value: id % 10 === 0 ? Int32Array.of(id % 1_000_000) : null },
    { name: `${prefix}:COUNTER`, value: BigUint64Array.of(2n ** 63n + BigInt(id)) },
    { name: `${prefix}:ODD`, type: "bool", value: Uint8Array.of(id % 2) },
    { name: `${prefix}:TEXT`, value: `pulse ${id}` },
  ];
}

/** The camera's image as an Array-1.0 message. */
export function arrayFramesAt(scene: Scene, id: number, frame: number): Buffer[] {
  const [{ value, shape }] = channelsAt(scene, id);
  const header = {
    htype: "array-1.0",
    type: "uint16",
    shape,
    frame,
    pulse_id: id,
    endianness: "little",
    gain: (id % 4) + 0.5,
    modules: [id % 7, id % 11],
  };
  return [Buffer.from(JSON.stringify(header)), Buffer.from((value as Uint16Array).buffer)];
}
