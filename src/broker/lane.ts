// Runs so many tasks at a time, in the order in which they came.
// Those may all wait for a pulse that lies ahead. So a task that ends before all of them gets one of as many spare places.

interface Task {
  /** The pulse at which it ends. */
  stop: number;
  begin(): void;
}

export class Lane {
  private open = false;
  private readonly running = new Set<Task>();
  private readonly waiting: Task[] = [];

  constructor(private readonly width: number) {}

  /** While it is closed, as it is at first, no task begins. */
  setOpen(open: boolean): void {
    this.open = open;
    this.admit();
  }

  async run<T>(stop: number, work: () => Promise<T>): Promise<T> {
    const task: Task = { stop, begin: () => {} };
    await new Promise<void>((begin) => {
      task.begin = begin;
      this.waiting.push(task);
      this.admit();
    });
    try {
      return await work();
    } finally {
      this.running.delete(task);
      this.admit();
    }
  }

  private admit(): void {
    for (let task = this.next(); task; task = this.next()) {
      this.waiting.splice(this.waiting.indexOf(task), 1);
      this.running.add(task);
      task.begin();
    }
  }

  private next(): Task | undefined {
    if (!this.open || this.running.size >= 2 * this.width) return undefined;
    if (this.running.size < this.width) return this.waiting[0];
    const soonest = Math.min(...[...this.running].map(({ stop }) => stop));
    const earliest = this.waiting.reduce((least, { stop }) => Math.min(least, stop), soonest);
    return earliest < soonest ? this.waiting.find(({ stop }) => stop === earliest) : undefined;
  }
}
