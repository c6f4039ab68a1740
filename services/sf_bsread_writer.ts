#!/usr/bin/env node
// The writer's executable.
import { parseCommand, runMain } from "../src/system/command.js";
import { runWriter, writerUsage } from "../src/writer/service.js";

await runMain(writerUsage.name, (argv) => runWriter(parseCommand(writerUsage, argv)));
