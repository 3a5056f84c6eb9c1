import {
  attempt,
  type Core,
  ifStoreFails,
  type MaybePromise,
  type Purger,
  then,
} from '@x/cache-core/internal';

/** What the store says of the app's versions. An app that names none has the version `''`. */
interface Note {
  readonly version: string;
  /** When that version started. It is later than that of the note before, whatever the clocks say. */
  readonly at: number;
  readonly former: readonly string[];
}

const NOTE = ['cdn-version'];
const MOST_FORMER = 5;
const RETRY_AFTER = 1000;

const known = new WeakMap<Core, LatestVersion>();

/**
 * A CDN has one copy of a page, not one for each version of the app. So a process that serves pages notes its
 * version in the store as it starts, and purges the former versions' pages. Processes of those then offer none.
 * A process that only writes, such as the command, changes nothing.
 */
export class LatestVersion {
  /** The tag that this version's pages have at the CDN. */
  readonly tag: string;
  private readonly key: string;
  private readonly version: string;
  private at = Date.now();
  private starting: Promise<unknown> | undefined;

  static of(core: Core, purger: Purger): LatestVersion {
    let latest = known.get(core);
    if (!latest) known.set(core, (latest = new LatestVersion(core, purger)));
    return latest;
  }

  private constructor(
    private readonly core: Core,
    private readonly purger: Purger,
  ) {
    this.version = core.version ?? '';
    this.tag = this.tagOf(this.version);
    this.key = core.keys.state(NOTE);
    if (core.reach === 'shared' || core.reach === 'process') this.start(true);
  }

  /** Whether this process has the version that started last. False if the store can't tell. */
  isOwn(): MaybePromise<boolean> {
    const check = (note: Note | undefined): MaybePromise<boolean> =>
      note?.version === this.version || (this.isBehind(note) && this.claim(note).then(() => true));
    return then(this.starting, () => attempt(() => then(this.read(), check), ifStoreFails(false)));
  }

  private start(isFirstAttempt: boolean): void {
    const { core } = this;
    const begin = async (): Promise<void> => {
      const note = await this.read();
      if (isFirstAttempt || this.isBehind(note)) await this.claim(note);
    };
    // It can't be left to the next request, since the CDN may be answering them all.
    const retry = (): unknown =>
      setTimeout(() => core.closing.aborted || this.start(false), RETRY_AFTER).unref();
    this.starting = begin()
      .catch(retry)
      .finally(() => (this.starting = undefined));
    core.inBackground(this.starting);
  }

  /** The store has lost the note, or an older version has written it anew since. */
  private isBehind(note: Note | undefined): boolean {
    return !note || note.at < this.at;
  }

  private read(): MaybePromise<Note | undefined> {
    return then(this.core.records.readLatest([this.key]), ([slot]) =>
      slot?.kind === 'state' ? (slot.meta as Note) : undefined,
    );
  }

  private async claim(note: Note | undefined): Promise<void> {
    const { core, purger, version } = this;
    const versions = note ? [note.version, ...note.former] : [];
    const former = versions.filter((each) => each !== version).slice(0, MOST_FORMER);
    this.at = Math.max(this.at, (note?.at ?? 0) + 1);
    const record = { kind: 'state', meta: { version, at: this.at, former }, bodies: [] } as const;
    await core.records.write([{ key: this.key, record, ttl: undefined }]);
    // Requests wait for the claim, and must not wait for the CDN.
    const purge = (tags: string[], repeat: boolean): void =>
      core.inBackground(purger.tryPurge({ tags }, { repeat }));
    // Every start purges them, in case the process that replaced them ended before it could.
    if (former.length > 0)
      purge(
        former.map((each) => this.tagOf(each)),
        true,
      );
    // The CDN's pages may be of any version. A second purge would only hit those that are offered from now on.
    if (!note && version !== '') purge([core.keys.root], false);
  }

  private tagOf(version: string): string {
    return this.core.keys.ownTag('version', version);
  }
}
