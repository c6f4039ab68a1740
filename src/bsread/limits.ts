// Bounds on what a stream may ask of us. Each lies far above real use; docs/developers/programs.md lists them.

const MIB = 2 ** 20;

export const MAX_MESSAGE_BYTES = 256 * MIB;
export const MAX_VALUE_BYTES = 256 * MIB;
export const MAX_MAIN_HEADER_BYTES = MIB;
export const MAX_DATA_HEADER_BYTES = 16 * MIB;
export const MAX_CHANNELS = 50_000;
export const MAX_DIMENSIONS = 8;
