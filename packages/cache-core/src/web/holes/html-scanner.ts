const TAG_START = String.raw`<!--|<(\/?)([a-z][^\s/>]*)(?=[\s/>])`;
const IN_TEXT = new RegExp(TAG_START, 'gi');
/** Also finds the first text, which begins the body as a tag would. A byte-order mark or a doctype is none. */
const BEFORE_BODY = new RegExp(String.raw`${TAG_START}|<[^>]*>|(?<!<[^>]{0,200})([^<\s\xef\xbb\xbf])`, 'gi');
const IN_TAG = /=\s*(["'])|(\/?)>/g;
const COMMENT_END = /-->/g;
const QUOTE_END: Record<string, RegExp> = { '"': /"/g, "'": /'/g };
const POLICY_IN_PAGE = /http-equiv\s*=\s*["']?content-security-policy/i;

/** The elements whose content is text, each with the pattern that ends it. */
const RAW_TEXT_END = new Map(
  ['script', 'style', 'title', 'textarea', 'noscript', 'iframe', 'noembed', 'noframes', 'xmp'].map((name) => [
    name,
    new RegExp(`</${name}(?=[\\s/>])`, 'gi'),
  ]),
);
/** Their content is in another namespace or document than the markup that a script would put there. */
const FOREIGN = new Set(['svg', 'math', 'template']);
const OF_THE_HEAD = new Set('html head base link meta title script style noscript template'.split(' '));

/** How much of a chunk's end is read again with the next, since a tag's name may be split between them. */
const OVERLAP = 64;

/**
 * Follows an HTML document as far as it has been written, closely enough to tell whether a script could put
 * markup at that point (HTML §13.2.5). It can't in an attribute, a `<textarea>` or the head, for example.
 */
export class HtmlScanner {
  private state: 'text' | 'tag' | 'comment' | 'quoted' | 'raw' = 'text';
  /** What ends a comment, a quoted value or raw text. */
  private end = COMMENT_END;
  /** The element whose start tag is being read. */
  private opening = '';
  private part: 'head' | 'body' | 'after' = 'head';
  private foreignDepth = 0;
  private hasPolicy = false;
  private unread = '';
  private last = '';

  get acceptsMarkup(): boolean {
    const isInBody = this.state === 'text' && this.part === 'body' && this.foreignDepth === 0;
    return isInBody && !this.hasPolicy && !/<[^\s>]*$/.test(this.unread);
  }

  read(bytes: Buffer): void {
    const chunk = bytes.toString('latin1');
    // A policy in the page may forbid the script, and its nonce may be anywhere.
    this.hasPolicy ||= POLICY_IN_PAGE.test(this.last + chunk);
    this.last = (this.last + chunk.slice(-OVERLAP)).slice(-OVERLAP);
    const text = this.unread + chunk;
    let at = 0;
    for (;;) {
      const pattern = this.pattern();
      pattern.lastIndex = at;
      const match = pattern.exec(text);
      if (!match) break;
      at = pattern.lastIndex;
      this.advance(match);
    }
    this.unread = text.slice(Math.max(at, text.length - OVERLAP));
  }

  private pattern(): RegExp {
    if (this.state === 'text') return this.part === 'head' ? BEFORE_BODY : IN_TEXT;
    return this.state === 'tag' ? IN_TAG : this.end;
  }

  private advance([token, first, second, text]: RegExpExecArray): void {
    if (this.state === 'tag')
      return first ? this.enter('quoted', QUOTE_END[first]) : this.endTag(second === '/');
    if (this.state !== 'text') this.state = this.state === 'comment' ? 'text' : 'tag';
    else if (token === '<!--') this.enter('comment', COMMENT_END);
    else if (second) this.beginTag(second.toLowerCase(), first === '/');
    else if (text) this.part = 'body';
  }

  private beginTag(name: string, closes: boolean): void {
    this.state = 'tag';
    this.opening = closes ? '' : name;
    if (closes && FOREIGN.has(name)) this.foreignDepth = Math.max(0, this.foreignDepth - 1);
    if (closes && (name === 'body' || name === 'html')) this.part = 'after';
    else if (!closes && this.part === 'head' && !OF_THE_HEAD.has(name)) this.part = 'body';
  }

  private endTag(closesItself: boolean): void {
    const rawTextEnd = RAW_TEXT_END.get(this.opening);
    if (FOREIGN.has(this.opening) && !closesItself) this.foreignDepth++;
    this.opening = '';
    this.enter(rawTextEnd ? 'raw' : 'text', rawTextEnd);
  }

  private enter(state: HtmlScanner['state'], end = this.end): void {
    this.state = state;
    this.end = end;
  }
}
