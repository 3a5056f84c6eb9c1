import { INPUT, isInput, PRESENT_NAMES } from '../../engine/reader.js';
import type { Variants } from '../../engine/variants.js';
import { LIMITS } from '../../foundation/limits.js';
import { all, attempt, type MaybePromise, then } from '../../foundation/maybe.js';
import type { Refusal } from '../../foundation/reasons.js';
import { unwatched } from '../../scope/request.js';
import type { Scope, ScopeInputs } from '../../scope/scope.js';
import { isIdentified } from '../credentials.js';
import type { FactorSource } from '../factors.js';
import { routeOf } from '../target.js';
import { visitorTextOf } from '../user-etag.js';
import { type DeclaredKey, leakWarning, undeclaredRead } from './leak-guard.js';
import {
  COOKIE_HEADER,
  CREDENTIALS,
  HEADER_NAMES,
  isOfVisitor,
  keyOfStep,
  nameOfInput,
  SAME,
  SESSION_ID,
  WHOLE,
} from './paths.js';
import type { InputReader } from './reader.js';
import { DATABASE, Recorder } from './recorder.js';
import { BY_IDENTITY, isWatchable } from './values.js';
import { WatchedObject } from './watched-object.js';

/** A page or fragment that is about to be rendered. */
export interface Rendered extends DeclaredKey {
  readonly cache: FactorSource & { readonly variants: Variants };
  readonly reader: InputReader;
  /** For warnings: `page`, `shared page`, `fragment "nav"`. */
  readonly name: string;
  /** Its primary key. */
  readonly key: string;
}

const LEAK: Refusal = { reason: 'leak-guard' };
const LATE_USER: Refusal = { reason: 'late-user' };

/** The inputs of one page or fragment: records them while it renders, and says whether it may be stored. */
export class EntryInputs implements ScopeInputs {
  readonly listener: Recorder;
  refusal: Refusal | undefined;
  /** Unset if what earlier middleware decided is past a limit. */
  private readonly presentNames: string | undefined;
  private readonly wasIdentified: boolean;
  /** How many inputs it had when it was last admitted. */
  private admittedWith = 0;
  private isOver = false;

  /** Starts to record the inputs of `scope`. */
  constructor(
    private readonly scope: Scope,
    private readonly entry: Rendered,
  ) {
    const { reader } = entry;
    this.presentNames = reader.read(PRESENT_NAMES) as string | undefined;
    this.wasIdentified = isIdentified(reader.request.req);
    this.listener = unwatched(() => new Recorder(reader, scope.kind === 'page'));
    scope.inputs = this;
    scope.listener = this.listener;
  }

  /** Why the result may not be stored, going by what has been read so far. */
  judge(): Refusal | undefined {
    if (this.isOver) return this.refusal;
    unwatched(() => this.listener.settle());
    return (this.refusal ??= unwatched(() => this.reasonAgainst()));
  }

  /** Stops watching without a verdict, since the result will not be stored anyway. */
  dismiss(): void {
    this.isOver = true;
    this.refusal ??= { reason: 'uncacheable' };
    this.listener.stop();
  }

  close(): void {
    this.judge();
    this.isOver = true;
    this.listener.stop();
    const { cache, dependencies } = this.scope;
    const purger = cache?.tagVersions.purger;
    if (cache && purger && this.listener.hasReadAddress) dependencies.addTag(cache, purger.addressTag);
  }

  values(): MaybePromise<ReadonlyMap<string, string> | Refusal> {
    const { refusal, presentNames } = this;
    if (refusal || presentNames === undefined) return refusal ?? { reason: 'input-too-large' };
    const inputs = [...this.listener.inputs];
    return then(
      all(inputs.map(([, input]) => (input.text === DATABASE ? input.connection : input.text))),
      (texts) => {
        if (texts.includes(undefined)) return { reason: 'connection-settings' } as const;
        return new Map([
          [PRESENT_NAMES, presentNames],
          ...inputs.map(([path], at) => [INPUT + path, texts[at] as string] as const),
        ]);
      },
    );
  }

  /**
   * `visitor` if the key holds a user, session data, a cookie or a credential that this request has. `app` if it
   * holds a value of the app's, which may have been copied from the visitor.
   */
  get holds(): 'visitor' | 'app' | undefined {
    const { credentials, strict } = this.entry.reader.rules;
    const paths: string[] = [];
    for (const [path, { hasValue }] of this.listener.inputs) if (hasValue) paths.push(path);
    const isCredential = (path: string): boolean =>
      path === CREDENTIALS || credentials.headers.has(path.replace(/^header\./, ''));
    if (paths.some((path) => isOfVisitor(path) || isCredential(path))) return 'visitor';
    if (strict && this.wasIdentified) return 'visitor';
    return paths.some((path) => /^(?:req|locals)\./.test(path)) ? 'app' : undefined;
  }

  /** Whether this text is in the key, as an input's value or a part of one. */
  accountsFor(text: string): boolean {
    const written = JSON.stringify(text).slice(1, -1);
    return [...this.listener.inputs.values()].some((input) => input.text.includes(written));
  }

  private reasonAgainst(): Refusal | undefined {
    const { listener, scope } = this;
    if (listener.excess) {
      const { path, cause } = listener.excess;
      const name = nameOfInput(path);
      const message = `The ${this.title} is not stored: it reads ${name}, and ${cause}. Read less of it, or list it in ignoreInputs if it cannot change the result`;
      this.entry.cache.events.warn(
        'input-too-large',
        message,
        `${this.title} ${listener.inputs.size < LIMITS.inputsPerEntry && name}`,
      );
      return { reason: 'input-too-large' };
    }
    const refusal =
      this.reasonInVisitor() ??
      (listener.session.hasChanged ? ({ reason: 'session-changed' } as const) : undefined);
    if (refusal?.reason === 'session-changed' || refusal === LEAK || refusal === LATE_USER)
      this.refuseEnclosing(refusal);
    if (!refusal && listener.hasChangedInput) return { reason: 'input-changed' };
    return refusal ?? (scope.dependencies.refusal ? undefined : this.admit());
  }

  private reasonInVisitor(): Refusal | undefined {
    const { listener, entry } = this;
    const { req } = listener.request;
    const { visitor } = entry.reader.rules;
    if (visitor === 'ignored') return undefined;
    const lateReads = listener.late.reads;
    const hasCookie = listener.inputs.get(COOKIE_HEADER)?.hasValue;
    // cookie-session attaches a getter, which reads the header when the app first uses the session.
    const lateSession =
      lateReads.find((path) => path.startsWith('req.session')) ??
      (listener.hasUnseenSession ? 'req.session' : undefined);
    const isLateUser = !this.wasIdentified && isIdentified(req);

    const leak = visitor === 'refused' ? undeclaredRead(listener, entry, this.scope) : undefined;
    // A page reports a late user by itself, whatever its mode.
    if (isLateUser && this.scope.kind === 'page') return LATE_USER;
    if (leak === undefined && !(isLateUser && visitor === 'refused'))
      return isLateUser || (hasCookie && lateSession) ? LATE_USER : undefined;
    const path =
      leak === COOKIE_HEADER
        ? (lateReads.find((each) => each !== leak) ?? lateSession ?? leak)
        : (leak ?? 'req.user');
    // One mistake shows as several paths, so the path is not in the subject.
    entry.cache.events.warn(
      LEAK.reason,
      leakWarning(this.title, path, listener.inputs.get(path)?.place),
      this.title,
    );
    return LEAK;
  }

  /** An enclosing entry that is keyed by the visitor has seen the same reads, and judges them by itself. */
  private refuseEnclosing(refusal: Refusal): void {
    for (let scope = this.scope.parent; scope?.caches; scope = scope.parent) {
      const { inputs } = scope;
      if (!(inputs instanceof EntryInputs)) scope.dependencies.refuse(refusal);
      else if (refusal !== LEAK || inputs.entry.reader.rules.visitor !== 'keyed') inputs.refusal ??= refusal;
    }
  }

  private admit(): Refusal | undefined {
    const { inputs } = this.listener;
    if (inputs.size === this.admittedWith) return undefined;
    this.admittedWith = inputs.size;
    const values = Array.from(inputs, ([path, { text, hasValue }]) => ({
      name: nameOfInput(path),
      text,
      isMadeAnew: text.startsWith(BY_IDENTITY),
      mayNeverRepeat: hasValue || text.startsWith(BY_IDENTITY),
    }));
    const isAdmitted = this.entry.cache.variants.admission.admit(
      this.entry.key,
      { title: this.title, visitor: visitorTextOf(this.listener.request.req) },
      values,
    );
    return isAdmitted ? undefined : { reason: 'seen-once' };
  }

  private get title(): string {
    return `${this.entry.name} on ${routeOf(this.listener.request.req)}`;
  }
}

/**
 * Passes the inputs of a fragment that hit on to the renders that enclose it, by reading them again where
 * those can see it. Each then names them by its own paths, and leaves out what it has set itself.
 */
export function passInputsOutward(ids: Iterable<string>, reader: InputReader, parent: Scope): void {
  const { req, res } = reader.request;
  const readAgain = (path: string): unknown => {
    if (path === CREDENTIALS) return req.rawHeaders;
    if (path === HEADER_NAMES) return Object.keys(req.headers);
    if (path === SESSION_ID) return WatchedObject.announce(req, (listener) => listener.readSessionId());
    if (path.startsWith('response.')) return res.getHeader(keyOfStep(path.slice('response.'.length)));
    const value = reader.valueAt(path);
    if (isWatchable(value) && !path.endsWith(WHOLE)) return undefined;
    WatchedObject.announce(value, (listener) => listener.readWhole(value as object));
    return (
      typeof value === 'object' &&
      attempt(
        () => reader.wholeTextOf(value, false),
        () => undefined,
      )
    );
  };
  const paths = [...ids]
    .filter((id) => id !== PRESENT_NAMES && isInput(id))
    .flatMap((id) => id.slice(INPUT.length).split(SAME));
  if (paths.length > 0) parent.run(() => unwatched(() => paths.forEach(readAgain), false));
}
