import { runOutside } from '../../scope/scope.js';
import { inBackground } from '../pruning.js';
import { Semaphore } from './queues.js';
import type { Sweeper } from './sweeper.js';

/** The share of the bound that a sweep leaves free, and that a process may fill before the next one. */
const HEADROOM = 0.2;

/**
 * Keeps a directory within its bound with no shared tally, which a killed process would leave wrong.
 * Each process counts its own writes since it last swept. At half the headroom it sweeps again in the
 * background; when the headroom is used up, writes wait for the sweep.
 */
export class DiskQuota {
  private readonly headroom: number;
  private readonly queue = new Semaphore(1);
  /** The bytes that the last sweep left. */
  private swept: number;
  /** The bytes written that the last sweep may not have counted. */
  private written: number;
  private underWay = 0;
  private sweeping: Promise<void> | undefined;

  constructor(
    private readonly maxSize: number,
    private readonly sweeper: Sweeper,
  ) {
    this.headroom = Math.floor(maxSize * HEADROOM);
    this.swept = maxSize - this.headroom;
    // Start at random, so that short-lived processes that each write little still sweep now and then.
    this.written = Math.floor((Math.random() * this.headroom) / 2);
  }

  /** Runs `write` once there is room. Answers `false` if none can be made. */
  async spend(bytes: number, write: () => Promise<boolean>): Promise<boolean> {
    if (bytes > this.maxSize / 2 || !(await this.queue.run(() => this.reserve(bytes)))) return false;
    try {
      return await write();
    } finally {
      this.underWay -= bytes;
      if (this.written > this.headroom / 2) void inBackground(this.sweep(0));
    }
  }

  /** Runs a full sweep. One that is already running could miss recent files, so it waits for that first. */
  async prune(): Promise<void> {
    await this.idle();
    await this.sweep(0);
  }

  async idle(): Promise<void> {
    await this.sweeping?.catch(() => undefined);
  }

  private async reserve(bytes: number): Promise<boolean> {
    while (this.written >= this.headroom || this.swept + this.written + bytes > this.maxSize) {
      const startedHere = !this.sweeping;
      await this.sweep(bytes);
      // Even a sweep for this write made no room: the remaining items may not be evicted.
      if (startedHere && this.swept + bytes > this.maxSize) return false;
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
