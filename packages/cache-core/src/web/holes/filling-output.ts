import type { ServerResponse } from 'node:http';
import { isPending, type MaybePromise, then } from '../../foundation/maybe.js';
import { type RequestContext, scopeOf, unwatched } from '../../scope/request.js';
import { keepPrivate } from '../browser-policy.js';
import { answerConditions, type Conditions, hideConditions } from '../conditions.js';
import { headerSnapshot, linesOf, sameHeader, setOwnHeader } from '../own-headers.js';
import {
  breakOff,
  type Done,
  onFinalHeaders,
  type Output,
  reasonPhraseOf,
  setStatus,
} from '../response-patch.js';
import { Deferral, isHtml, sendInOrder } from './deferral.js';
import { FillingStream } from './filling-stream.js';
import type { Filling } from './filling.js';
import { filledEtag, fillShell, shellDigest } from './hole.js';
import type { HtmlScanner } from './html-scanner.js';
import type { Pieces, Placements } from './placements.js';

/**
 * When a piece of the body was filled. `after-page` is what deferred holes add, and the first such piece is
 * empty: it only says that the page itself has been written.
 */
export type Stage = 'before-head' | 'after-head' | 'after-page';

/** Receives each piece of the body before it is sent: as the handler wrote it, and the holes' values. */
export type BodyWatcher = (pieces: Pieces<Buffer>, values: readonly string[], stage: Stage) => void;

/** A body of a declared length up to this is collected, and treated as if it had come in one piece. */
const MAX_COLLECTED_BYTES = 1024 * 1024;
const NOTHING = Buffer.alloc(0);
const OF_AN_ANSWER = /^(?:content-|(?:etag|last-modified|location|x-content-type-options)$)/;
const UNFILLED_BODY_HEADERS = ['content-length', 'etag', 'last-modified'];

/**
 * Replaces markers with their holes' values. It sits next to the handler, so it sees a body before
 * `compression()` does, and what a hole puts into a session is there when the session is saved.
 */
export class FillingOutput implements Output {
  /** False once the whole body is known to have no holes. */
  mayHaveHoles = true;
  /** `open` until the body begins; `filling` while a whole body waits for its holes; `through` after. */
  private state: 'open' | 'streaming' | 'filling' | 'through' = 'open';
  /** Set during a call to the output beneath, which may call back through this one. */
  private passing = false;
  private collected: Buffer[] = [];
  private collectedLength = 0;
  private readonly conditions: Conditions | undefined;
  private readonly stream: FillingStream;
  private deferral: Deferral | undefined;
  /** Set while a whole body waits for its holes. */
  private restoreHead: (() => void) | undefined;

  constructor(
    private readonly context: RequestContext,
    private readonly placements: Placements,
    private readonly filling: Filling,
    private readonly below: Output,
    private readonly watcher: BodyWatcher,
    /** Set if the cache has deferred holes. */
    private readonly scanner: HtmlScanner | undefined,
  ) {
    // Otherwise the handler could send a 304 based on validators that don't cover the holes' values.
    this.conditions = hideConditions(context.req);
    this.stream = new FillingStream(context.res, placements, (bytes) => this.fillChunk(bytes), {
      write: (chunk, done) => this.pass(() => below.write(chunk, done)),
      end: (_, done) => this.endPage(done),
    });
    if (context.res.headersSent) this.state = 'streaming';
    else onFinalHeaders(context.res, () => this.clearHeadersOfMarkers());
  }

  head(): void {
    this.below.head();
  }

  flush(): void {
    if (this.state === 'open') this.beginStream();
    if (this.state !== 'filling') this.pass(() => this.below.flush());
  }

  write(chunk: Buffer, done?: Done): boolean {
    if (this.passing || this.state === 'through') return this.below.write(chunk, done);
    if (this.state === 'open' && !this.collect(chunk)) this.beginStream();
    if (this.state === 'streaming') return this.stream.write(chunk, done);
    if (done) process.nextTick(done);
    return true;
  }

  end(chunk?: Buffer, done?: Done): void {
    if (this.passing || this.state === 'through') return this.below.end(chunk, done);
    if (this.state === 'filling') return this.restoreHead?.();
    const wasStreaming = this.state === 'streaming';
    this.state = 'filling';
    if (wasStreaming) return this.stream.end(chunk, done);
    const chunks = this.collected.splice(0).concat(chunk ?? []);
    this.sendWhole(chunks.length > 1 ? Buffer.concat(chunks) : chunks[0], done);
  }

  private collect(chunk: Buffer): boolean {
    const declared = Number(this.context.res.getHeader('content-length'));
    this.collectedLength += chunk.length;
    if (!(declared <= MAX_COLLECTED_BYTES && this.collectedLength <= declared)) return false;
    this.collected.push(Buffer.from(chunk));
    return true;
  }

  private beginStream(): void {
    this.state = 'streaming';
    this.describeAsFilled();
    for (const chunk of this.collected.splice(0)) this.stream.write(chunk);
  }

  private describeAsFilled(): void {
    const { res } = this.context;
    if (res.headersSent) return;
    for (const name of UNFILLED_BODY_HEADERS) res.removeHeader(name);
    if (!this.filling.recordingScope) keepPrivate(res);
  }

  private sendWhole(body: Buffer | undefined, done: Done | undefined): void {
    const { req, res } = this.context;
    // Express leaves out the body of a HEAD response, after measuring it with its markers.
    if (!body && req.method === 'HEAD') {
      this.describeAsFilled();
      return this.finish(undefined, done);
    }
    if (!body || !this.placements.occurIn(body)) {
      this.mayHaveHoles = false;
      return this.finish(answerConditions(res, this.conditions) ? undefined : body, done);
    }
    const pieces = this.placements.cut(body);
    const send = (values: string[]): void => {
      this.describeAsFilled();
      if (this.defersAny(pieces)) {
        const sent = then(this.sendDeferring(pieces, values, 'before-head'), () => this.endPage(done));
        return void (
          isPending(sent) && sent.catch((error: unknown) => this.failStream(error, pieces.placed))
        );
      }
      const filled = this.fill(pieces, values, 'before-head');
      if (!res.hasHeader('transfer-encoding')) res.setHeader('Content-Length', filled.length);
      if (this.filling.hasFallback) return this.finish(filled, done);
      if (res.statusCode < 300) setOwnHeader(res, 'ETag', filledEtag(shellDigest(pieces.texts), values));
      this.finish(answerConditions(res, this.conditions) ? undefined : filled, done);
    };
    const values = this.filling.valuesOf(pieces.placed, res.getHeader('content-type'));
    if (!isPending(values)) return send(values);
    this.restoreHead = headRestorer(res);
    values.then(send).catch((error: unknown) => this.failWholeBody(error, pieces));
  }

  private failWholeBody(error: unknown, { placed }: Pieces<Buffer>): void {
    const { res } = this.context;
    if (res.headersSent) return this.failStream(error, placed);
    for (const name of [...UNFILLED_BODY_HEADERS, 'content-type']) res.removeHeader(name);
    [this.state, this.collectedLength] = ['open', 0];
    this.filling.forwardError(error, placed);
  }

  private fillChunk(bytes: Buffer): MaybePromise<Buffer | undefined> {
    const { res } = this.context;
    const pieces = this.placements.cut(bytes);
    const stage = res.headersSent ? 'after-head' : 'before-head';
    const values = this.filling.valuesOf(pieces.placed, res.getHeader('content-type'));
    const filled = then(values, (known) => {
      if (this.defersAny(pieces)) return then(this.sendDeferring(pieces, known, stage), () => NOTHING);
      if (this.scanner && isHtml(res)) for (const text of pieces.texts) this.scanner.read(text);
      return this.fill(pieces, known, stage);
    });
    if (!isPending(filled)) return filled;
    return filled.catch((error: unknown) => void this.failStream(error, pieces.placed));
  }

  private defersAny({ placed }: Pieces<Buffer>): boolean {
    return placed.some((each) => this.filling.isDeferred(each));
  }

  /** Writes pieces with deferred holes among them. `known` has the values of the others. */
  private sendDeferring(
    { texts, placed }: Pieces<Buffer>,
    known: readonly string[],
    stage: Stage,
  ): MaybePromise<void> {
    const { context, filling, scanner } = this;
    const deferral = (this.deferral ??= new Deferral(context, filling));
    const first = texts[0] as Buffer;
    this.send({ texts: [first], placed: [] }, [], stage);
    scanner?.read(first);
    const values = placed.map((each, index) => {
      const value =
        each && filling.isDeferred(each)
          ? deferral.start(each, scanner?.acceptsMarkup ?? false)
          : (known[index] as string);
      scanner?.read(texts[index + 1] as Buffer);
      return value;
    });
    return sendInOrder(context.res, values, (ready, from) => {
      const to = from + ready.length;
      this.send(
        { texts: [NOTHING, ...texts.slice(from + 1, to + 1)], placed: placed.slice(from, to) },
        ready,
        stage,
      );
    });
  }

  /** The page has been written. The response ends when its deferred holes have followed. */
  private endPage(done: Done | undefined): void {
    const { deferral } = this;
    if (!deferral?.hasLateParts) return this.finish(undefined, done);
    const send = (part: string): void =>
      this.send({ texts: [Buffer.from(part)], placed: [] }, [], 'after-page');
    send('');
    deferral
      .sendLateParts(send)
      .then(() => this.finish(undefined, done))
      .catch((error: unknown) => this.failStream(error, deferral.holes));
  }

  /** The body has begun, or the handler is still writing it, so no error page can take its place. */
  private failStream(error: unknown, placed: Pieces<Buffer>['placed']): void {
    const { res } = this.context;
    if (!res.headersSent) this.pass(() => this.below.head());
    breakOff(res);
    this.filling.forwardError(error, placed);
  }

  private send(pieces: Pieces<Buffer>, values: readonly string[], stage: Stage): void {
    const filled = this.fill(pieces, values, stage);
    this.pass(() => this.below.write(filled));
  }

  private fill(pieces: Pieces<Buffer>, values: readonly string[], stage: Stage): Buffer {
    this.watcher(pieces, values, stage);
    return values.length === 0 ? (pieces.texts[0] as Buffer) : fillShell(pieces.texts, values);
  }

  private finish(chunk: Buffer | undefined, done: Done | undefined): void {
    this.state = 'through';
    this.below.end(chunk, done);
  }

  private pass<T>(call: () => T): T {
    const was = this.passing;
    this.passing = true;
    try {
      return call();
    } finally {
      this.passing = was;
    }
  }

  /** Holes are for the body. One in a header is left empty, unless it stands for a dynamic local. */
  private clearHeadersOfMarkers(): void {
    const { req, res } = this.context;
    for (const name of res.getHeaderNames()) {
      const lines = linesOf(unwatched(() => res.getHeader(name)));
      if (!lines.some((line) => this.placements.occurIn(line))) continue;
      const cuts = lines.map((line) => this.placements.cut(line));
      res.setHeader(
        name,
        cuts.map(({ texts, placed }) =>
          texts.map((text, at) => text + (this.filling.localText(placed[at]) ?? '')).join(''),
        ),
      );
      const emptied = cuts
        .flatMap(({ placed }) => placed)
        .find((each) => this.filling.localText(each) === undefined);
      const warning = `A hole was put into the ${name} header, and left empty: holes are filled only in the body`;
      emptied?.cache.events.warn('hole-in-header', warning);
      scopeOf(req)?.dependencies.refuse({ reason: 'hole-in-header' });
    }
  }
}

/**
 * To the app, a response that waits for its holes has been sent. Whatever answers again, such as a 404 handler
 * after a stray `next()`, must not change its status or what describes its body. Other headers may be a hole's.
 */
function headRestorer(res: ServerResponse): () => void {
  const [status, phrase, headers] = [res.statusCode, reasonPhraseOf(res) ?? '', headerSnapshot(res)];
  return () => {
    if (res.headersSent) return;
    setStatus(res, status, phrase);
    for (const name of new Set([...res.getHeaderNames(), ...headers.keys()])) {
      const value = headers.get(name);
      if (!OF_AN_ANSWER.test(name) || sameHeader(value, res.getHeader(name))) continue;
      if (value === undefined) res.removeHeader(name);
      else res.setHeader(name, value);
    }
  };
}
