// The demo: a simulator, a buffer and a writer as real processes, and an acquisition that reaches into the past.
import { join } from "node:path";
import { WriterClient } from "../../api/writer-client.js";
import { UserError } from "../../system/errors.js";
import { bufferReaches, exitOf, freePorts, PATIENCE_MS, start } from "./stage.js";

const QUIET = "--log_level WARNING";

export async function playSingle(folder: string): Promise<number> {
  const [source, output, replay, status, rest] = await freePorts(5);
  const file = join(folder, "demo.h5");

  console.log("A simulated source at 100 Hz, and a buffer that holds its last minute:\n");
  start(`sf_bsread simulate --port ${source} ${QUIET}`);
  start(
    `sf_bsread_buffer tcp://127.0.0.1:${source} -o ${output} -b 6000 --bind 127.0.0.1 --replay_port ${replay} --rest_port ${status} ${QUIET}`,
  );
  const now = (await bufferReaches(status, (all) => all.messages_held >= 200)).newest_pulse_id as number;
  const [first, last] = [now - 150, now + 149];

  console.log(
    `\nThe machine is at pulse ${now}. Only now is a writer started, and asked for the 1.5 s before as well:\n`,
  );
  const writer = start(
    `sf_bsread_writer --replay_port ${replay} ${QUIET} tcp://127.0.0.1:${output}`,
    file,
    "-1",
    `${rest}`,
  );
  const url = `http://127.0.0.1:${rest}`;
  const client = new WriterClient(url, { timeoutMs: PATIENCE_MS });
  const parameters = {
    "general/created": new Date().toISOString(),
    "general/user": "p10000",
    "general/process": "demo",
    "general/instrument": "simulator",
  };
  console.log(`$ curl ${url}/parameters -d '${JSON.stringify(parameters)}'`);
  await client.setParameters(parameters);
  console.log(`$ curl -X PUT ${url}/start_pulse_id/${first}`);
  await client.startAt(first);
  console.log(`$ curl -X PUT ${url}/stop_pulse_id/${last}`);
  await client.stopAt(last);
  if ((await exitOf(writer)) !== 0) throw new UserError("the writer failed");

  console.log("\nThe writer has closed the file and exited.\n");
  return exitOf(start("sf_bsread inspect", file));
}
