import type { ServerResponse } from 'node:http';

const ATTACHED = new Set(['cookies', 'signedCookies', 'session', 'sessionID']);

/**
 * Tells the app's reads from those of cookie-parser and express-session, where these run inside a render.
 * Their own work puts nothing into the page, so a page that doesn't use the result can still be shared.
 *
 * Both begin by checking that `req.cookies` or `req.session` is absent, read the `Cookie` header, and then
 * attach their result to the request. So reads after such a check are held back, and dropped when a result
 * is attached. What the app then reads of the result is seen in its turn. Reads that are not dropped count.
 */
export class LateSession {
  /** What the app has read of the header, or of the cookies and the session that were made from it. */
  private readonly counted: string[] = [];
  private heldBack: string[] | undefined;
  private expectsIdRead = false;
  /** Above 0 while express-session writes its cookie, and for good once it saves the session. */
  private saving = 0;
  private isHooked = false;

  constructor(private readonly res: ServerResponse) {}

  static canAttach = (name: string): boolean => ATTACHED.has(name);

  /** `req.cookies` or `req.session` was read, and is absent. */
  noteCheck(): void {
    this.counted.push(...(this.heldBack ?? []));
    this.heldBack = [];
  }

  noteRead(path: string): void {
    if (this.saving > 0 || path.startsWith('req.session.cookie')) return;
    // express-session notes the id once, right after it has attached the session.
    if (path === 'req.sessionID' && this.expectsIdRead) this.expectsIdRead = false;
    else (this.heldBack ?? this.counted).push(path);
  }

  noteAttached(name: string): void {
    this.heldBack &&= [];
    this.expectsIdRead = name === 'session';
    if (name !== 'session' || this.isHooked) return;
    this.isHooked = true;
    // Its hooks on the response are in place by now, and read the whole session to see if it has changed.
    aroundCalls(
      this.res,
      'writeHead',
      () => this.saving++,
      () => this.saving--,
    );
    aroundCalls(this.res, 'end', () => this.saving++);
  }

  get reads(): string[] {
    return [...this.counted, ...(this.heldBack ?? [])];
  }
}

function aroundCalls(
  res: ServerResponse,
  name: 'writeHead' | 'end',
  before: () => void,
  after?: () => void,
): void {
  const original = res[name];
  Reflect.set(res, name, (...args: unknown[]): unknown => {
    before();
    try {
      return Reflect.apply(original, res, args);
    } finally {
      after?.();
    }
  });
}
