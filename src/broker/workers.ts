// The threads that write files. A failed write ends its thread, so each file has one to itself while it is open.
import { FileQueue } from "../sf-file/thread/queue.js";
import type { Log } from "../system/log.js";
import type { AcquisitionOptions } from "../writer/options.js";

/** So many threads wait for the next files, since a new one takes a quarter of a second to load. */
const MOST_IDLE = 2;

export class Workers {
  private readonly idle: FileQueue[] = [];

  constructor(
    private readonly options: AcquisitionOptions,
    private readonly log: Log,
  ) {
    this.idle.push(this.create());
  }

  take(): FileQueue {
    return this.idle.pop() ?? this.create();
  }

  /** `sound` tells whether it has closed its file. */
  giveBack(queue: FileQueue, sound: boolean): void {
    if (sound && this.idle.length < MOST_IDLE) this.idle.push(queue);
    else void queue.close();
  }

  private create(): FileQueue {
    return new FileQueue(this.options.compression !== "none", this.options.flush_interval, this.log);
  }
}
