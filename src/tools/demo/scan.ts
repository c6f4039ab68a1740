// The demo of a scan: a broker takes three steps. The source fails during the second, which is then repeated.
import { mkdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { scanPath } from "../../broker/folders.js";
import type { Scan } from "../../broker/scan.js";
import type { Step } from "../../broker/step.js";
import { UserError } from "../../system/errors.js";
import { bufferReaches, exitOf, freePorts, PATIENCE_MS, start } from "./stage.js";

const QUIET = "--log_level ERROR";
const PGROUP = "p10000";
const DELAYS = [0, 5, 10];

async function call<T>(url: string, body?: object): Promise<T> {
  const sent = body && JSON.stringify({ pgroup: PGROUP, ...body });
  console.log(sent ? `$ curl ${url} -d '${sent}'` : `$ curl '${url}'`);
  const reply = await (await fetch(url, { method: sent ? "POST" : "GET", body: sent })).json();
  if (reply.status !== "ok") throw new UserError(reply.message);
  return reply;
}

async function untilItAnswers(url: string): Promise<void> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(100))
    if (await fetch(`${url}/status`).catch(() => null)) return;
  throw new UserError("the broker did not get going");
}

export async function playScan(root: string): Promise<number> {
  const [source, output, replay, status, rest] = await freePorts(5);
  const url = `http://127.0.0.1:${rest}`;
  mkdirSync(join(root, PGROUP, "raw"), { recursive: true });

  console.log("A simulated source at 100 Hz, its buffer, and a broker:\n");
  const simulate = `sf_bsread simulate --port ${source} ${QUIET}`;
  const simulator = start(simulate);
  start(
    `sf_bsread_buffer tcp://127.0.0.1:${source} -o ${output} -b 6000 --bind 127.0.0.1 --replay_port ${replay} --rest_port ${status} ${QUIET}`,
  );
  start(`sf_bsread broker tcp://127.0.0.1:${output} --replay_port ${replay} --rest_port ${rest} ${QUIET} --root`, root);
  await Promise.all([bufferReaches(status, (all) => all.messages_held >= 100), untilItAnswers(url)]);

  const { run_number } = await call<{ run_number: number }>(`${url}/advance_run_number`, {});
  const verdictOn = async ({ acquisition_number }: { acquisition_number: string }): Promise<Step> => {
    const step = await call<Step>(
      `${url}/verdict?pgroup=${PGROUP}&run_number=${run_number}&acquisition_number=${acquisition_number}`,
    );
    console.log(step.complete ? `Complete: ${step.files[0].path}` : `Not complete: ${step.reason}.`);
    return step;
  };
  let run = "";
  for (const delay of DELAYS) {
    console.log(`\nThe step at a delay of ${delay} ps:\n`);
    const scan_info = { name: ["delay"], units: ["ps"], scan_values: [delay], scan_readbacks: [delay] };
    const request = { run_number, channels_list: ["SIM:SCALAR-0000", "SIM:SLOW"], n_pulses: 150, scan_info };
    const accepted = await call<{ acquisition_number: string }>(`${url}/acquire`, request);
    if (delay === DELAYS[1]) {
      console.log("The source crashes, and is started again:");
      simulator.kill("SIGKILL");
      await exitOf(simulator);
      start(simulate);
    }
    let step = await verdictOn(accepted);
    if (!step.complete)
      step = await verdictOn(
        await call(`${url}/repeat_step`, { run_number, acquisition_number: step.acquisition_number }),
      );
    if (!step.complete) throw new UserError("the step was not complete at its second attempt either");
    run = dirname(dirname(step.files[0].path));
  }

  console.log(`\n${scanPath(run)} lists only the complete files:\n`);
  const scan: Scan = JSON.parse(readFileSync(scanPath(run), "utf8"));
  for (const [at, files] of scan.scan_files.entries())
    console.log(`${String(scan.scan_values[at]).padStart(4)} ps  ${files}`);
  return 0;
}
