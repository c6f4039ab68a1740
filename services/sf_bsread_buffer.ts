#!/usr/bin/env node
// The buffer's executable.
import { bufferUsage, readBufferOptions } from "../src/buffer/options.js";
import { runBuffer } from "../src/buffer/service.js";
import { runMain } from "../src/system/command.js";

await runMain(bufferUsage.name, async (argv) => runBuffer(await readBufferOptions(argv)));
