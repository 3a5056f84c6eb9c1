import { runOutside } from '../../scope/scope.js';
import { unattended } from '../pruning.js';
import type { Sweeper } from './sweeper.js';
import { Slots } from './turns.js';

/** The share of the bound that a sweep leaves free, and that a process may fill before the next one. */
const HEADROOM = 0.2;

/**
 * Keeps a directory within its bound with no shared tally, which a killed process would leave wrong.
 * Each process counts its own writes since it last swept. At half the headroom it sweeps again in the
 * background; when the headroom is used up, writes wait for the sweep.
 */
export class Budget {
  private readonly headroom: number;
  private readonly queue = new Slots(1);
  /** The bytes that the last sweep left. */
  private swept: number;
  /** The bytes of the writes that it may have missed. */
  private written: number;
  private underWay = 0;
  private sweeping: Promise<void> | undefined;

  constructor(
    private readonly maxSize: number,
    private readonly sweeper: Sweeper,
  ) {
    this.headroom = Math.floor(maxSize * HEADROOM);
    this.swept = maxSize - this.headroom;
    // From a random start, scripts that each write a little and end do their share of the sweeps.
    this.written = Math.floor((Math.random() * this.headroom) / 2);
  }

  /** Runs `write` once there is room. Answers `false` if none can be made. */
  async spend(bytes: number, write: () => Promise<boolean>): Promise<boolean> {
    if (bytes > this.maxSize / 2 || !(await this.queue.run(() => this.reserve(bytes)))) return false;
    try {
      return await write();
    } finally {
      this.underWay -= bytes;
      if (this.written > this.headroom / 2) void unattended(this.sweep(0));
    }
  }

  /** Sweeps everything that is there now, which one that is under way might not. */
  async prune(): Promise<void> {
    await this.idle();
    await this.sweep(0);
  }

  async idle(): Promise<void> {
    await this.sweeping?.catch(() => undefined);
  }

  private async reserve(bytes: number): Promise<boolean> {
    while (this.written >= this.headroom || this.swept + this.written + bytes > this.maxSize) {
      const forThis = !this.sweeping;
      await this.sweep(bytes);
      // What is left must be kept.
      if (forThis && this.swept + bytes > this.maxSize) return false;
    }
    this.written += bytes;
    this.underWay += bytes;
    return true;
  }

  private sweep(room: number): Promise<void> {
    return (this.sweeping ??= runOutside(() => this.sweepFor(room)).finally(
      () => (this.sweeping = undefined),
    ));
  }

  private async sweepFor(room: number): Promise<void> {
    const landed = this.written - this.underWay;
    this.swept = await this.sweeper.sweep(this.maxSize - this.headroom - room);
    this.written -= landed;
  }
}
