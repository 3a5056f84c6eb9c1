import { all, attempt, canonical, type MaybePromise, Scope, then, unwatched } from '@x/cache-core/internal';
import { InputReader, type InputRules, inputRules, Recorder } from '@x/cache-core/internal/web';
import type { IncomingMessage } from 'node:http';
import type { PageRequest } from '../request/page-request.js';

export type RequestFunction = (req: IncomingMessage) => unknown;

/**
 * Records what is read by the code that runs on every hit here, and on none at the CDN: holes, factors and
 * variations. The stored page doesn't depend on any of that, but the CDN's copy does.
 */
export class LateReads {
  readonly scope: Scope;
  readonly recorder: Recorder;

  constructor({ settings, context }: PageRequest, rules: InputRules, parent: Scope) {
    // Like a loader's scope, it collects all that is read. Its detached parent keeps that from the page.
    this.scope = new Scope({
      kind: 'value',
      cache: settings.core,
      parent: new Scope({ kind: 'detached', parent }),
    });
    // This code is how an app deals with what the page's own rules pass over: an input in `ignoreInputs`, or a
    // function that closes over the request. So here both count.
    const stricter = inputRules({ ...rules, visitor: 'keyed', strict: true });
    this.recorder = unwatched(() => new Recorder(new InputReader(context, stricter), false));
    this.scope.listener = this.recorder;
  }

  /** Runs functions of the request once more, to see what they read. */
  run(functions: readonly RequestFunction[]): MaybePromise<unknown> {
    const { scope, recorder } = this;
    // An object that goes into a key whole has all its fields read.
    const readAll = (read: RequestFunction): unknown =>
      then(read(recorder.request.req), (answer) => canonical(answer));
    const failed = (): void => scope.dependencies.refuse({ reason: 'factor' });
    return all(
      functions.map((read) => attempt(() => scope.run(() => unwatched(() => readAll(read), false)), failed)),
    );
  }

  stop(): void {
    unwatched(() => this.recorder.settle());
    this.recorder.stop();
    this.scope.close();
  }
}
