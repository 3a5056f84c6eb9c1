/** Drops the writes that are still waiting after a time-out, so that none lands on top of a newer one. */
export class LateWrites {
  private timeOuts = 0;

  readonly abandon = (): void => void this.timeOuts++;

  /** Call it as a write begins. Call its answer just before the write lands: it throws if too late. */
  begin(): () => void {
    const before = this.timeOuts;
    return () => {
      if (this.timeOuts !== before) throw new Error('the write was given up after a time-out');
    };
  }
}
