#!/usr/bin/env node
// The buffer's executable.
import { bufferUsage } from "../src/buffer/options.js";
import { runBuffer } from "../src/buffer/service.js";
import { parseCommand, runMain } from "../src/system/command.js";

await runMain(bufferUsage.name, (argv) => runBuffer(parseCommand(bufferUsage, argv)));
