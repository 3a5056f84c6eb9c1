/** Keys grouped by the second in which they expire, so that finding the expired ones needs no scan. */
export class ExpiryWheel {
  private readonly seconds = new Map<number, Set<string>>();
  private sweptTo = 0;

  get isEmpty(): boolean {
    return this.seconds.size === 0;
  }

  add(key: string, expiresAt: number): void {
    if (expiresAt === Infinity) return;
    const second = Math.ceil(expiresAt / 1000);
    // The clock may have been set back.
    this.sweptTo = Math.min(this.sweptTo, second - 1);
    const keys = this.seconds.get(second);
    if (keys) keys.add(key);
    else this.seconds.set(second, new Set([key]));
  }

  remove(key: string, expiresAt: number): void {
    const second = Math.ceil(expiresAt / 1000);
    const keys = this.seconds.get(second);
    if (keys?.delete(key) && keys.size === 0) this.seconds.delete(second);
  }

  /** Hands over the keys whose second has passed. `drop` is expected to `remove` them. */
  sweep(now: number, drop: (key: string) => void): void {
    const current = Math.floor(now / 1000);
    if (current <= this.sweptTo) return;
    const gap = current - this.sweptTo;
    const due =
      gap > this.seconds.size
        ? [...this.seconds.keys()].filter((second) => second <= current)
        : Array.from({ length: gap }, (_, back) => current - back);
    this.sweptTo = current;
    for (const second of due) this.seconds.get(second)?.forEach((key) => drop(key));
  }
}
