import type { MaybePromise } from '../foundation/maybe.js';
import type { Keyspace } from '../storage/keyspace.js';

/** A package's part that has internal tags, which events call by names such as `table:main.posts`. */
export interface TagOwner {
  /** The keys of the tags that this name stands for; none if the name is not one of its own. */
  tagsNamed(name: string): MaybePromise<readonly string[]>;
}

/** Turns the names that events give back into tags, so that an operator can invalidate what they are shown. */
export class NamedTags {
  /** Held weakly, since an app may make a pool for each tenant. */
  private owners: WeakRef<TagOwner>[] = [];

  constructor(private readonly keys: Keyspace) {}

  add(owner: TagOwner): void {
    this.owners = [...this.owners.filter((known) => known.deref()), new WeakRef(owner)];
  }

  /** The keys of the app's own tag of that name, and of the internal ones. It rejects if a database can't be reached. */
  async resolve(name: string): Promise<string[]> {
    const internal = await Promise.all(
      this.owners.map(async (owner) => owner.deref()?.tagsNamed(name) ?? []),
    );
    return [...new Set([this.keys.tag(name), ...internal.flat()])];
  }
}
