#!/usr/bin/env node
// The tools' executable. Each tool is loaded only when it is asked for.
import { runFileTool } from "../src/tools/short-run.js";

if (["inspect", "merge", "recover"].includes(process.argv[2])) await runFileTool();
else await import("../src/tools/main.js");
