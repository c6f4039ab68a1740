// The tools that read files. The build makes one compiled script of them, which short-run.ts runs.
import * as z from "zod";
import { runMain } from "../system/command.js";

const TOOLS = {
  inspect: () => import("./inspect/command.js"),
  merge: () => import("./merge.js"),
  recover: () => import("./recover.js"),
};

// Each schema is used once or twice, which is quicker than to compile it.
z.config({ jitless: true });

await runMain("sf_bsread", async ([name, ...argv]) => (await TOOLS[name as keyof typeof TOOLS]()).run(argv));
