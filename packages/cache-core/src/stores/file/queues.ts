/** Runs a bounded number of tasks at once, so that a burst can't use up the process's file handles. */
export class Semaphore {
  private readonly waiting: (() => void)[] = [];

  constructor(private free: number) {}

  async run<T>(task: () => Promise<T>): Promise<T> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await task();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    }
  }
}

/** Runs the tasks for each key in the order that they came, so that a process never fights itself for a lock. */
export class KeyQueues {
  private readonly last = new Map<string, Promise<unknown>>();

  run<T>(key: string, task: () => Promise<T>): Promise<T> {
    const result = this.last.get(key)?.then(task) ?? task();
    const leave = (): unknown => this.last.get(key) === done && this.last.delete(key);
    const done: Promise<unknown> = result.then(leave, leave);
    this.last.set(key, done);
    return result;
  }
}
