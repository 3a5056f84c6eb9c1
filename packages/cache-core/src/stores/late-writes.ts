/** Drops the writes that are still waiting after a time-out, so that none lands on top of a newer one. */
export class LateWrites {
  private timeOuts = 0;

  readonly abandon = (): void => void this.timeOuts++;

  /** Call it when a write starts, and call the result just before committing: it throws after a time-out. */
  begin(): () => void {
    const before = this.timeOuts;
    return () => {
      if (this.timeOuts !== before) throw new Error('the write was given up after a time-out');
    };
  }
}
