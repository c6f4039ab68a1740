// What `npm run demo` runs.
import { runMain } from "../src/system/command.js";
import { run } from "../src/tools/demo/command.js";

await runMain("demo", run);
