import type { ServerResponse } from 'node:http';
import { isPending, type MaybePromise } from '../../foundation/maybe.js';
import { randomId } from '../../foundation/random-id.js';
import { type RequestContext, unwatched } from '../../scope/request.js';
import { runDetached } from '../../scope/scope.js';
import { allowsInlineScript } from '../csp.js';
import { escapeFor, textOf } from './escape.js';
import type { Filling } from './filling.js';
import type { Shell } from './hole.js';
import { HtmlScanner } from './html-scanner.js';
import { definitionOf, type HoleSource, type Placed } from './placements.js';

/**
 * Runs in the browser. It puts a template's content between each pair of comments that bear the template's id,
 * and removes the comments, the template and itself. A fallback's first row makes the parser add a `<tbody>`
 * after the first comment, so in a table the second one marks the place.
 */
const MOVE = `{
  const d = document, script = d.currentScript, id = script.dataset.hole, template = d.getElementById(id);
  const marks = [], walker = d.createTreeWalker(d, NodeFilter.SHOW_COMMENT);
  while (walker.nextNode()) if (walker.currentNode.data == id) marks.push(walker.currentNode);
  while (marks.length > 1) {
    const [start, end] = marks.splice(0, 2), range = new Range;
    range.setStartAfter(start);
    range.setEndBefore(end);
    range.deleteContents();
    (start.parentNode.tagName == "TABLE" ? end : start).after(d.importNode(template.content, true));
    for (const mark of [start, end]) {
      const parent = mark.parentNode;
      mark.remove();
      parent.normalize()
    }
  }
  template.remove();
  script.remove()
}`.replace(/\n */g, '');

const BLOCKED =
  "Deferred holes hold up what follows them, since the response's Content Security Policy forbids the script " +
  "that moves them. Give fragmentCache() the policy's nonce: nonce: (req, res) => res.locals.cspNonce";

/** What a browser says in `Sec-Fetch-Dest` when it will show the response, and so run its scripts. */
const DOCUMENTS = ['document', 'iframe', 'frame'];

export const isHtml = (res: ServerResponse): boolean =>
  /^text\/html/i.test(String(res.getHeader('content-type')));

export function hasDeferredHoles({ holes }: HoleSource): boolean {
  for (const { defer } of holes.values()) if (defer) return true;
  return false;
}

/** The indexes of the deferred holes that a script can reach, or `undefined` if there are none. */
export function movableHoles(cache: HoleSource, { texts, holes }: Shell): number[] | undefined {
  const isDeferred = holes.map(([name]) => cache.holes.get(name)?.defer);
  const scanner = new HtmlScanner();
  const movable = texts.slice(0, isDeferred.lastIndexOf(true) + 1).flatMap((text, index) => {
    scanner.read(text);
    return isDeferred[index] && scanner.acceptsMarkup ? index : [];
  });
  return movable.length > 0 ? movable : undefined;
}

/**
 * The deferred holes of one response. Each leaves its fallback in the page, between two comments, and follows
 * the page as a template with a script. The comments hold a random id, so no content can pass for them. Where
 * that script can't work, the hole stays in its place, and what comes after it waits.
 */
export class Deferral {
  private readonly placeholders = new Map<Placed, string>();
  private readonly lateParts: Promise<string>[] = [];

  constructor(
    private readonly context: RequestContext,
    private readonly filling: Filling,
  ) {}

  get hasLateParts(): boolean {
    return this.lateParts.length > 0;
  }

  /** The holes that follow the page. */
  get holes(): Placed[] {
    return [...this.placeholders.keys()];
  }

  /** Starts a deferred hole, and gives what goes in its place. Call it after the headers, which are then final. */
  start(placed: Placed, isMovable: boolean): MaybePromise<string> {
    const { req, res } = this.context;
    if (req.method === 'HEAD') return '';
    const known = isMovable ? this.placeholders.get(placed) : undefined;
    if (known) return known;
    const contentType = res.getHeader('content-type');
    const value = this.filling.valueOf(placed, contentType);
    const attributes = isMovable && isPending(value) ? this.scriptAttributes(placed) : undefined;
    if (attributes === undefined || !isPending(value)) return value;

    const id = `x-cache-${randomId()}`;
    const part = value.then(
      (text) =>
        `<template id="${id}">${text}</template><script data-hole="${id}"${attributes}>${MOVE}</script>`,
    );
    // Its failure is handled once the page has been sent.
    part.catch(() => undefined);
    this.lateParts.push(part);
    const placeholder = `<!--${id}-->${textOf(definitionOf(placed).fallback, escapeFor(contentType))}<!--${id}-->`;
    this.placeholders.set(placed, placeholder);
    return placeholder;
  }

  /** Call it after the page. It writes each hole as soon as that is ready, and rejects if one fails. */
  async sendLateParts(write: (part: string) => void): Promise<void> {
    const { res } = this.context;
    if (this.hasLateParts) flush(res);
    await Promise.all(this.lateParts.map((part) => part.then(write).then(() => flush(res))));
  }

  /** `undefined` if the script would not run. */
  private scriptAttributes(placed: Placed): string | undefined {
    const { req, res } = this.context;
    const destination = unwatched(() => req.headers['sec-fetch-dest']) ?? 'document';
    if (!isHtml(res) || !DOCUMENTS.includes(destination as string)) return undefined;
    const nonce = this.nonceFor(placed);
    if (allowsInlineScript(res, nonce)) return nonce ? ` nonce="${escapeFor('text/html')(nonce)}"` : '';
    placed.cache.events.warn('blocked-script', BLOCKED);
    return undefined;
  }

  private nonceFor(placed: Placed): string | undefined {
    const { req, res } = this.context;
    try {
      const nonce = runDetached(() => definitionOf(placed).nonce?.(req, res));
      return typeof nonce === 'string' ? nonce : undefined;
    } catch (error) {
      placed.cache.events.error(error);
      return undefined;
    }
  }
}

/** `compression()` holds back what it is given, until this method of its own is called. */
function flush(res: ServerResponse & { flush?(): void }): void {
  res.flush?.();
}

/** Gives `send` the values in their order, as many at a time as are ready. `from` is the first one's index. */
export function sendInOrder(
  res: ServerResponse,
  values: readonly MaybePromise<string>[],
  send: (ready: readonly string[], from: number) => void,
): MaybePromise<void> {
  const known = [...values];
  values.forEach((value, index) => {
    // A failure is thrown when its turn comes.
    if (isPending(value)) value.then((text) => (known[index] = text)).catch(() => undefined);
  });
  const sendFrom = (from: number): MaybePromise<void> => {
    let to = from;
    while (to < known.length && !isPending(known[to])) to++;
    if (to > from) send(known.slice(from, to) as string[], from);
    if (to === known.length) return undefined;
    flush(res);
    return (known[to] as Promise<string>).then(() => sendFrom(to));
  };
  return sendFrom(0);
}
