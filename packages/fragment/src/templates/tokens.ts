import { randomBytes } from 'node:crypto';

// Part of every token. Any filter that would change a fragment's text (trimming, indenting, escaping, case)
// should change its token too, so that `fill` notices.
const PROBE = `<&"'aZ> `;

/** What a token stands for. `text` is set once it is known. */
export interface Awaited {
  readonly text: string | undefined;
}

/** Placeholders for text that one render doesn't have yet. They never leave the render. */
export class Tokens<Item extends Awaited> {
  // Digits, so that it can still be found after escaping.
  private readonly secret = BigInt(`0x${randomBytes(16).toString('hex')}`).toString();
  private readonly pattern = new RegExp(` ${this.secret}(\\d+)\\n?${PROBE}`, 'g');
  private readonly issued: { readonly item: Item; readonly token: string }[] = [];

  issue(item: Item, lines: 'one line' | 'two lines'): string {
    const token = ` ${this.secret}${this.issued.length}${lines === 'one line' ? '' : '\n'}${PROBE}`;
    this.issued.push({ item, token });
    return token;
  }

  /** Whether the text has a token, whole or not. */
  areIn(text: string): boolean {
    return text.includes(this.secret);
  }

  itemsIn(text: string): Item[] {
    return [...text.matchAll(this.pattern)].flatMap(([token, index]) => this.itemOf(token, index) ?? []);
  }

  /** The text with its tokens replaced, or `undefined` if one was changed or dropped, or has no text to give. */
  fill(text: string, expected: Iterable<Item>): string | undefined {
    const missing = new Set(expected);
    const filled = text.replace(this.pattern, (token, index: string) => {
      const item = this.itemOf(token, index);
      if (item?.text === undefined) return token;
      missing.delete(item);
      return item.text;
    });
    return missing.size > 0 || this.areIn(filled) ? undefined : filled;
  }

  private itemOf(token: string, index: string | undefined): Item | undefined {
    const issued = this.issued[Number(index)];
    return issued?.token === token ? issued.item : undefined;
  }
}
