// Loaded into the soak run's buffers. SIGUSR2 collects the garbage, and prints the memory that is then still in use.
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

process.on("SIGUSR2", () => {
  collectGarbage();
  // Buffers are freed only after the collection that finds them.
  setTimeout(() => {
    collectGarbage();
    console.log(`memory ${JSON.stringify(process.memoryUsage())}`);
  }, 50);
});
