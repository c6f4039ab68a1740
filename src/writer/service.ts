// The writer as a process: start-up checks, REST, and the exit status.
import { loadNats } from "../cluster/connect.js";
import { claimPath, NOWHERE } from "../sf-file/output-path.js";
import { argument, onServiceTermination, type Values } from "../system/command.js";
import { accessFlags, readAccess } from "../system/guards.js";
import { createHttpServer } from "../system/http.js";
import { createLog } from "../system/log.js";
import { loadMetricsLibrary } from "../system/metrics.js";
import { becomeUser, canReadInstallation } from "../system/privileges.js";
import { port, wholeNumber } from "../system/units.js";
import { acquisitionArguments, acquisitionFlags, checkOptions } from "./options.js";
import { writerRoutes } from "./routes.js";
import { Writer } from "./writer.js";

/** How long /status tells of a failure before the process exits. */
const ERROR_MS = 5000;

export const writerUsage = {
  name: "sf_bsread_writer",
  summary: "Writes the pulses of a bsread stream that REST calls bracket to a SwissFEL HDF5 file.",
  example: "sf_bsread_writer tcp://localhost:8082 run1.h5 -1 8888",
  arguments: {
    ...acquisitionArguments,
    user_id: argument(wholeNumber(-1, 2 ** 31 - 1), "the uid and gid to write as, or -1 for the current user"),
    rest_port: argument(port, "the port for REST"),
  },
  flags: { ...acquisitionFlags, ...accessFlags },
};

export async function runWriter(
  flags: Values<typeof writerUsage.arguments & typeof writerUsage.flags>,
): Promise<number> {
  const access = readAccess(flags);
  const log = createLog(flags.log_level);
  const writer = new Writer(await checkOptions(flags), log);
  let killed = false;
  const kill = (): void => {
    killed = true;
    writer.changed.notify();
  };
  const server = await createHttpServer(writerUsage.name, writerRoutes(writer, kill), access, log);

  if (flags.user_id !== -1) {
    // What is otherwise loaded later must be loaded now if that user may not read it.
    if (!canReadInstallation(flags.user_id))
      await Promise.all([
        writer.loadWorker(),
        loadMetricsLibrary(),
        flags.stream_address.some((address) => "servers" in address) && loadNats(),
      ]);
    becomeUser(flags.user_id);
  }
  if (flags.output_file !== NOWHERE) (await claimPath(flags.output_file)).release();
  onServiceTermination(() => writer.shutDown("the writer was terminated"));
  await server.listen(flags.rest_port);
  writer.prepare();
  log.info(
    `Waiting for a start on ${access.host} port ${flags.rest_port}, for ${flags.stream_address.map(({ url }) => url).join(", ")}.`,
  );

  while (!killed && !writer.over && writer.error === null) await writer.changed.wait();
  await writer.changed.until(() => killed || writer.over, ERROR_MS);
  await server.close();
  return (writer.error === null && !writer.troubled) || killed ? 0 : 1;
}
