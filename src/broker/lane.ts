// Runs so many tasks at a time, in the order in which they came.

export class Lane {
  private running = 0;
  private open = false;
  private readonly waiting: (() => void)[] = [];

  constructor(private readonly width: number) {}

  /** While it is closed, as it is at first, no task begins. */
  setOpen(open: boolean): void {
    this.open = open;
    this.admit();
  }

  async run<T>(task: () => Promise<T>): Promise<T> {
    await new Promise<void>((begin) => {
      this.waiting.push(begin);
      this.admit();
    });
    try {
      return await task();
    } finally {
      this.running--;
      this.admit();
    }
  }

  private admit(): void {
    for (const begin of this.waiting.splice(0, this.open ? this.width - this.running : 0)) {
      this.running++;
      begin();
    }
  }
}
