import { LRUCache } from 'lru-cache';
import { within } from '../foundation/deadline.js';
import { asError, type Events } from '../foundation/events.js';
import { all, attempt, isPending, type MaybePromise, then } from '../foundation/maybe.js';
import { fingerprint } from '../storage/canonical.js';
import type { Probe } from './dependency.js';

/** A digest of what a probe saw, or `undefined` if it failed. It never rejects. */
export type Sample = MaybePromise<string | undefined>;

/** Where the samples that serve a whole request are kept: one map for each sampler. */
export interface RequestSamples {
  samplesOf(sampler: object): Map<string, Sample>;
}

const MOST_REMEMBERED = 10_000;
const bounded = <T extends object>(): LRUCache<string, T> =>
  new LRUCache({ maxSize: MOST_REMEMBERED, sizeCalculation: () => 1 });

/**
 * Finds probes by the ids that entries store, and samples them, reusing samples as `reusable` and
 * `checkEvery` allow.
 */
export class Sampler {
  private readonly declared: ReadonlyMap<string, Probe>;
  private readonly learned = bounded<Probe>();
  private readonly throttled = bounded<{ readonly takenAt: number; readonly sample: Sample }>();

  constructor(
    declared: readonly Probe[],
    private readonly timeout: number,
    private readonly events: Events,
    /** Runs a probe so that the computation under way does not come to depend on what the probe reads. */
    private readonly runDetached: <T>(task: () => T) => T,
    /** Ends the wait for the probes that are under way, whose timers would keep the process alive. */
    private readonly closing: AbortSignal,
  ) {
    this.declared = new Map(declared.map((probe) => [probe.id, probe]));
  }

  /** Call it before a lookup, so that an entry from another process can be checked. */
  learn(probes: Iterable<Probe>): void {
    for (const probe of probes) this.learned.set(probe.id, probe);
  }

  find(id: string): Probe | undefined {
    const probe = this.learned.get(id) ?? this.declared.get(id);
    return probe?.id === id ? probe : this.findByAsking(id);
  }

  sample(probe: Probe, request: RequestSamples | undefined): Sample {
    if (!probe.reusable || !request) return this.throttledSample(probe);
    const samples = request.samplesOf(this);
    if (!samples.has(probe.id)) samples.set(probe.id, this.throttledSample(probe));
    return samples.get(probe.id);
  }

  /** Some probes must ask a server for their ids. Until they have, a stand-in samples whichever one matches. */
  private findByAsking(id: string): Probe | undefined {
    const candidates = [...this.learned.values(), ...this.declared.values()].filter(({ hasId }) => hasId);
    const match = then(all(candidates.map(({ hasId }) => hasId?.(id))), (answers) => {
      const probe = candidates[answers.indexOf(true)];
      if (probe) this.learned.set(id, probe);
      return probe;
    });
    if (!isPending(match)) return match;
    const look = async (): Promise<unknown> => (await match)?.look() ?? 'no probe has this id';
    return { id, look, reusable: false, checkEvery: 0 };
  }

  private throttledSample(probe: Probe): Sample {
    if (probe.checkEvery === 0) return this.look(probe);
    const now = Date.now();
    const last = this.throttled.get(probe.id);
    if (last && now >= last.takenAt && now - last.takenAt < probe.checkEvery) return last.sample;
    const sample = this.look(probe);
    this.throttled.set(probe.id, { takenAt: now, sample });
    // Replace the promise with its value, so that later hits are synchronous. A failure is not reused.
    void then(sample, (known) => {
      if (this.throttled.peek(probe.id)?.sample !== sample) return;
      if (known === undefined) this.throttled.delete(probe.id);
      else this.throttled.set(probe.id, { takenAt: now, sample: known });
    });
    return sample;
  }

  private look({ id, look }: Probe): Sample {
    const late = (): Error => new Error(`no answer within ${this.timeout} ms`);
    const signal = this.closing.aborted ? undefined : this.closing;
    return attempt<string | undefined>(
      () => {
        // A thenable such as a knex builder starts its work in `then`, so that is detached too.
        const seen = this.runDetached(() => {
          const result = look();
          return isPending(result) ? within(result, this.timeout, late, signal) : result;
        });
        return then(seen, (value) => fingerprint(value, 'its result'));
      },
      (thrown) => {
        if (signal?.aborted) return undefined;
        const cause = asError(thrown);
        this.events.error(new Error(`The dependency ${id} failed: ${cause.message}`, { cause }));
        return undefined;
      },
    );
  }
}
