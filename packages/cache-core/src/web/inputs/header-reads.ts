import type { Read } from './property-watcher.js';

/** Headers that no app reads by name along with all the others. */
const MARKS_OF_A_COPY = ['connection', ':scheme'];
const FEWEST_IN_UNMARKED_COPY = 8;

/**
 * Tells reads of request headers by name from a copy of all of them, as a logger makes. Accessors can't see
 * the enumeration, so a copy is known by its reads: every header, in order, with none between.
 *
 * A client chooses its headers and their order. It must not pass a handler's few reads off as a copy, or
 * the page for its header would be stored for everyone. So a short run counts only with a mark in it.
 */
export class HeaderReads {
  /** The first headers, which have just been read in order, with their values. */
  private run: Read[] = [];

  constructor(
    private readonly names: readonly string[],
    private readonly onNamed: (read: Read) => void,
    private readonly onCopy: (read: Read) => void,
  ) {}

  add(read: Read): void {
    const { names } = this;
    if (read.key === this.run.at(-1)?.key) return;
    if (read.key !== names[this.run.length]) this.flush();
    if (read.key !== names[this.run.length]) return this.onNamed(read);
    if (this.run.push(read) < names.length) return;
    if (names.length < FEWEST_IN_UNMARKED_COPY && !MARKS_OF_A_COPY.some((name) => names.includes(name)))
      return this.flush();
    this.run = [];
    this.onCopy(read);
  }

  /** Counts an unfinished run as reads by name. */
  flush(): void {
    for (const read of this.run.splice(0)) this.onNamed(read);
  }
}
