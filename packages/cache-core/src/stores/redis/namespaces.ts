const MOST_NAMESPACES = 32;

/**
 * The starts of the keys that a store has been asked for: one for each cache's `keyPrefix`. Redis
 * reports changes only below them, so the sessions and queues on the same server cost nothing.
 */
export class Namespaces {
  private known = new Set<string>();

  /** Answers whether any of the keys lay outside those known. */
  learn(keys: readonly string[]): boolean {
    if (this.known.has('')) return false;
    const before = this.known.size;
    // A prefix holds no "#", so none of these starts another, which Redis would refuse.
    for (const key of keys) this.known.add(key.slice(0, key.indexOf('#') + 1));
    const grew = this.known.size > before;
    if (this.known.has('') || this.known.size > MOST_NAMESPACES) this.known = new Set(['']);
    return grew;
  }

  list(): string[] {
    return [...this.known];
  }
}
