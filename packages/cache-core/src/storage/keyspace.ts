import type { Level } from '../foundation/events.js';
import { LIMITS } from '../foundation/limits.js';
import { Memo } from '../foundation/memo.js';
import { canonical, digest } from './canonical.js';
import { rememberSpelling } from './tag-names.js';

// Printable ASCII suits every store. Braces are out, since Redis Cluster would pick the slot by them.
const READABLE = /^[\x21-\x7a|~]{1,140}$/;
const LONGEST_READABLE = 140;
const LONGEST_PREFIX = 64;
const REMEMBERED_TAGS = 500;

function nameOf(key: unknown): string {
  if (typeof key === 'string' && key.length <= LIMITS.keyLength) {
    return READABLE.test(key) ? `s:${key}` : `h:${digest(JSON.stringify(key))}`;
  }
  if (key === undefined) throw new TypeError('The key must be a string or plain data, but is undefined');
  const text = canonical(key);
  return READABLE.test(text) ? `d:${text}` : `h:${digest(text)}`;
}

/** The same for a tag. `kind` is unset for a user's, which only a long name makes a mere digest in events. */
function nameOfTag(kind: string | undefined, tag: unknown): string {
  const name = nameOf(tag);
  if (name.startsWith('h:') && typeof tag === 'string' && tag.length <= (kind ? 1000 : LONGEST_READABLE))
    rememberSpelling(kind, name.slice('h:'.length), tag);
  return name;
}

// With no "#" in it, one prefix is never the start of another's keys; with no "*", it is no pattern.
function escapePrefix(prefix: string): string {
  const escaped = prefix.replace(
    /[^\w.:/-]/g,
    (char) => `%${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return escaped.length > LONGEST_PREFIX ? `${escaped.slice(0, 20)}=${digest(escaped)}` : escaped;
}

/** Names everything that one cache keeps in a store. No name is longer than 250 ASCII characters. */
export class Keyspace {
  /** The start of every key that `flush()` removes. */
  readonly flushable: string;
  /** The tag that every entry depends on. `flush()` invalidates it. */
  readonly root: string;
  readonly counter: string;
  private readonly persistent: string;
  /** The start of each level's keys. Those of pages and fragments keep the app's versions apart. */
  private readonly levels: Readonly<Record<Level, string>>;
  private readonly readableTags: string;
  /** One string for each recent tag: it is hashed once, and compared by identity. */
  private readonly tagKeys = new Memo<string, string>(REMEMBERED_TAGS);

  constructor(prefix: string, version?: string) {
    this.flushable = `${escapePrefix(prefix)}#xc:`;
    this.persistent = `${escapePrefix(prefix)}#xs:`;
    this.root = `${this.flushable}root`;
    this.counter = `${this.flushable}counter`;
    const ofVersion = version === undefined ? '' : `v:${digest(JSON.stringify(version)).slice(0, 12)}:`;
    // Joined into flat strings, which every lookup then copies faster than it would a chain of parts.
    const start = (...parts: string[]): string => [this.flushable, ...parts].join('');
    this.levels = {
      value: start('value:'),
      query: start('query:'),
      fragment: start('fragment:', ofVersion),
      page: start('page:', ofVersion),
    };
    this.readableTags = start('tag:s:');
  }

  entry(level: Level, key: unknown): string {
    return this.levels[level] + nameOf(key);
  }

  variant(entryKey: string, factors: string): string {
    return `${this.flushable}variant:${digest(`${entryKey} ${factors}`)}`;
  }

  /** The key of a user's tag record. */
  tag(tag: string): string {
    const known = this.tagKeys.get(tag);
    if (known !== undefined) return known;
    const key = `${this.flushable}tag:${nameOfTag(undefined, tag)}`;
    return tag.length <= LONGEST_READABLE ? this.tagKeys.keep(tag, key) : key;
  }

  /** Whether `keys` includes a user's tag's. Hits ask this, so it builds no key where it needn't. */
  includesTag(keys: readonly string[], tag: string): boolean {
    const known = this.tagKeys.get(tag);
    if (known !== undefined) return keys.includes(known);
    const length = this.readableTags.length + tag.length;
    for (const key of keys)
      if (key.length === length && key.endsWith(tag) && key.startsWith(this.readableTags)) return true;
    return keys.includes(this.tag(tag));
  }

  /** Whether it is the key of a tag that a call's options can name: a user's, or a state's. */
  isDeclarable(tagKey: string): boolean {
    return ['tag:', 'own:state:'].some((kind) => tagKey.startsWith(kind, this.flushable.length));
  }

  /** The key of an internal tag's record (a URL, a table). It can't collide with a user's tag. */
  ownTag(kind: string, name: unknown): string {
    return `${this.flushable}own:${kind}:${nameOfTag(kind, name)}`;
  }

  /** The "readers' tag" of a value: every entry built from the value at `entryKey` depends on it. */
  readersOf(entryKey: string): string {
    return `${this.flushable}readers:${entryKey.slice(this.flushable.length)}`;
  }

  /** The key of a mirror of a tag's record. `hashTag` puts it in a slot of Redis Cluster. */
  mirror(tagKey: string, hashTag: number): string {
    return `${this.flushable}mirror:{${hashTag}}:${tagKey.slice(this.flushable.length)}`;
  }

  lock(entryKey: string): string {
    return `${this.flushable}lock:${entryKey.slice(this.flushable.length)}`;
  }

  /** A note about entries, which a flush removes with them. */
  note(name: string): string {
    return `${this.flushable}note:${digest(name)}`;
  }

  logSlot(slot: number): string {
    return `${this.flushable}log:${slot}`;
  }

  /** An app's state is named by a string, so the suite names its own by a list. */
  state(name: string | readonly string[]): string {
    return `${this.persistent}state:${nameOf(name)}`;
  }
}
