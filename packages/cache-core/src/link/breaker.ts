const FAILURES_TO_OPEN = 3;
const FIRST_PAUSE = 1000;
const LONGEST_PAUSE = 4000;

/** Leaves a failing store alone for a while, then lets one call through to see whether it is back. */
export class Breaker {
  private failures = 0;
  private pause = FIRST_PAUSE;
  private pausedUntil = 0;
  private trying = false;

  get state(): 'up' | 'failing' | 'down' {
    if (this.failures === 0) return 'up';
    return this.failures < FAILURES_TO_OPEN ? 'failing' : 'down';
  }

  /** An `urgent` call, an invalidation, may be the trial before the pause is over. */
  admits(urgent: boolean): boolean {
    if (this.failures < FAILURES_TO_OPEN) return true;
    if (this.trying || (!urgent && Date.now() < this.pausedUntil)) return false;
    this.trying = true;
    return true;
  }

  succeeded(): void {
    this.failures = 0;
    this.pause = FIRST_PAUSE;
    this.trying = false;
  }

  failed(): void {
    if (this.trying) this.pause = Math.min(this.pause * 2, LONGEST_PAUSE);
    this.trying = false;
    if (++this.failures >= FAILURES_TO_OPEN) this.pausedUntil = Date.now() + this.pause;
  }
}
