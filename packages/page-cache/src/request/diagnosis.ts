import { type Events, explain, type Reason, REASONS } from '@x/cache-core/internal';

const TOO_MANY_IN_A_ROW = 50;

/** Tells the app's author why a cache never hits. */
export class Diagnosis {
  /** How often each reason was given since the last hit, which clears it. */
  readonly sinceLastHit = new Map<Reason, number>();
  private readonly warned = new Set<Reason>();

  constructor(private readonly events: Events) {}

  /** `example` describes the request, and is called only if a warning is due. */
  noteSkip(reason: Reason, example: () => string): void {
    if (this.warned.has(reason) || !REASONS[reason].diagnosed) return;
    const count = (this.sinceLastHit.get(reason) ?? 0) + 1;
    this.sinceLastHit.set(reason, count);
    if (count < TOO_MANY_IN_A_ROW) return;
    this.warned.add(reason);
    const message = `The page cache had no hit in ${count} requests (the last: ${example()}). ${explain(reason)}`;
    this.events.warn('never-hits', message);
  }
}
