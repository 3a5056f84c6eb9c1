const MOST_REASONS = 64;

/** How often each reason was given. Reasons are a fixed set of words, and a bound holds them to that. */
export class ReasonCounts {
  private readonly counts = new Map<string, number>();
  total = 0;

  add(reason: string): void {
    const name = this.counts.has(reason) || this.counts.size < MOST_REASONS ? reason : 'other';
    this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
    this.total++;
  }

  totalWithout(reason: string): number {
    return this.total - (this.counts.get(reason) ?? 0);
  }

  /** The most frequent first. */
  list(): [reason: string, count: number][] {
    return [...this.counts].sort((a, b) => b[1] - a[1]);
  }
}
