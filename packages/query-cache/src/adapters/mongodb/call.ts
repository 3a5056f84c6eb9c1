import { isObject, type MaybePromise, type Refusal, type Scope } from '@x/cache-core/internal';
import type { MethodFacts, Options } from './methods.js';
import { type Operation, untracked } from './operation.js';
import type { MongoTracker, Session } from './tracker.js';

/** What the hooks need of a tracked client. */
export interface TrackedClient {
  readonly tracker: MongoTracker;
  /** Set if it talks to one server, so that a read preference means nothing. */
  readonly singleServer: { readonly type: string } | undefined;
  beforeRead(scope: Scope | undefined): void;
}

/** A collection, database or client, whose settings hold unless a call has its own. */
interface Defaults {
  readonly readPreference?: unknown;
  readonly writeConcern?: unknown;
}

const FROM_SECONDARY = untracked(
  'was read from a secondary of MongoDB, which may lag behind the invalidations',
);

/** One call of a driver's method. A cursor's lasts until it has been read, and may be changed before that. */
export class Call<On = unknown> {
  options: Options;

  constructor(
    readonly client: TrackedClient,
    private readonly facts: MethodFacts<On>,
    private readonly on: On,
    private readonly defaults: Defaults,
    public args: readonly unknown[],
  ) {
    const options = args[facts.optionsAt];
    this.options = isObject(options) ? options : {};
  }

  copy(): Call<On> {
    return Object.assign(new Call(this.client, this.facts, this.on, this.defaults, this.args), {
      options: this.options,
    });
  }

  /**
   * Notes what the call reads. It returns what to wait for once the driver has answered. `adjust` may say that
   * it reads more.
   */
  start(
    adjust?: (operation: Operation, scope: Scope) => Operation,
  ): (error?: unknown) => MaybePromise<unknown> {
    const { client, options } = this;
    const { tracker } = client;
    const { scope } = tracker;
    const snapshot = tracker.snapshotOf(options.session as Session | undefined);
    const operation = this.facts.describe(this.on, this.args, options);
    const { reads, readsAll, refusal, changes } = operation;
    let noted: MaybePromise<void>;
    let noteNow: (() => void) | undefined;
    if (reads || readsAll !== undefined || refusal) {
      client.beforeRead(scope);
      const given = { reads, readsAll, refusal: refusal ?? (snapshot ? undefined : this.secondaryRefusal()) };
      const read = scope && adjust ? adjust(given, scope) : given;
      const note = (): MaybePromise<void> => scope && tracker.noteRead(read, scope, snapshot);
      // Tags are worked out once the driver has sent the command, so that they cost the caller no time. The answer
      // ends that wait too, since an app's tests may have stopped the timers.
      if (scope && read.reads)
        noted = new Promise<void>((resolve) => setImmediate((noteNow = resolve))).then(note);
      else noted = note();
    }
    const afterRead = (error: unknown): MaybePromise<unknown> => {
      if (!scope) return undefined;
      noteNow?.();
      // Only now, since it may have been this call that made the client connect.
      if (client.singleServer?.type === 'RSSecondary')
        void tracker.noteRead({ refusal: FROM_SECONDARY }, scope, snapshot);
      if (!error || !noted) return noted;
      // A read that has timed out must not wait on for the catalogue, but a fallback may be built on its failure.
      return reads?.forEach(({ db }) => void tracker.noteRead({ readsAll: db, refusal }, scope, snapshot));
    };
    if (!changes) return afterRead;
    const { w } = Object(
      options.writeConcern ?? ('w' in options ? options : this.defaults.writeConcern),
    ) as Options;
    const ended = tracker.startWrite(changes, snapshot, w !== 0);
    return (error) => (noted ? Promise.all([afterRead(error), ended(error)]) : ended(error));
  }

  private secondaryRefusal(): Refusal | undefined {
    const preference = this.options.readPreference ?? this.defaults.readPreference;
    const mode = String(isObject(preference) ? preference.mode : (preference ?? 'primary'));
    return mode.startsWith('primary') || this.client.singleServer ? undefined : FROM_SECONDARY;
  }
}
