// What `record` is told of its files, whether it writes one range or one for each event.
import type { Log } from "../../system/log.js";
import type { AcquisitionOptions } from "../../writer/options.js";

export interface Setup {
  options: AcquisitionOptions;
  parameters: Record<string, unknown>;
  requireComplete: boolean;
  log: Log;
}
