import { isPending, type MaybePromise, then } from '../../foundation/maybe.js';
import { type RequestContext, scopeOf, unwatched } from '../../scope/request.js';
import { keepPrivate } from '../browser-policy.js';
import { answerConditions, type Conditions, hideConditions } from '../conditions.js';
import { linesOf, setOwnHeader } from '../own-headers.js';
import { breakOff, type Done, onFinalHeaders, type Output } from '../response-patch.js';
import { FillingStream } from './filling-stream.js';
import type { Filling } from './filling.js';
import { filledEtag, fillShell, shellDigest } from './hole.js';
import type { Pieces, Placements } from './placements.js';

/** Receives each piece of the body before it is sent: as the handler wrote it, and the holes' values. */
export type BodyWatcher = (pieces: Pieces<Buffer>, values: readonly string[]) => void;

/** A body of a declared length up to this is collected, and treated as if it had come in one piece. */
const MAX_COLLECTED_BYTES = 1024 * 1024;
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

  constructor(
    private readonly context: RequestContext,
    private readonly placements: Placements,
    private readonly filling: Filling,
    private readonly below: Output,
    private readonly watcher: BodyWatcher,
  ) {
    // Otherwise the handler could send a 304 based on validators that don't cover the holes' values.
    this.conditions = hideConditions(context.req);
    this.stream = new FillingStream(context.res, placements, (bytes) => this.fillChunk(bytes), {
      write: (chunk, done) => this.pass(() => below.write(chunk, done)),
      end: (chunk, done) => this.finish(chunk, done),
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
    if (this.state === 'filling') return;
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
    keepPrivate(res);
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
      const filled = this.fill(pieces, values);
      this.describeAsFilled();
      if (!res.hasHeader('transfer-encoding')) res.setHeader('Content-Length', filled.length);
      if (this.filling.hasFallback) return this.finish(filled, done);
      if (res.statusCode < 300) setOwnHeader(res, 'ETag', filledEtag(shellDigest(pieces.texts), values));
      this.finish(answerConditions(res, this.conditions) ? undefined : filled, done);
    };
    const values = this.filling.valuesOf(pieces.placed, res.getHeader('content-type'));
    if (!isPending(values)) return send(values);
    values.then(send).catch((error: unknown) => this.failWholeBody(error, pieces));
  }

  private failWholeBody(error: unknown, { placed }: Pieces<Buffer>): void {
    const { res } = this.context;
    if (!res.headersSent) {
      for (const name of [...UNFILLED_BODY_HEADERS, 'content-type']) res.removeHeader(name);
      [this.state, this.collectedLength] = ['open', 0];
    }
    this.filling.forwardError(error, placed);
  }

  private fillChunk(bytes: Buffer): MaybePromise<Buffer | undefined> {
    const { res } = this.context;
    const pieces = this.placements.cut(bytes);
    if (pieces.placed.length === 0) return this.fill(pieces, []);
    const values = this.filling.valuesOf(pieces.placed, res.getHeader('content-type'));
    const filled = then(values, (known) => this.fill(pieces, known));
    if (!isPending(filled)) return filled;
    return filled.catch((error: unknown) => {
      // The handler is still writing, so no error page can take the response's place.
      if (!res.headersSent) this.pass(() => this.below.head());
      breakOff(res);
      this.filling.forwardError(error, pieces.placed);
      return undefined;
    });
  }

  private fill(pieces: Pieces<Buffer>, values: readonly string[]): Buffer {
    this.watcher(pieces, values);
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
