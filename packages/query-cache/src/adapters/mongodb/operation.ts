import type { Refusal } from '@x/cache-core/internal';
import type { Ids } from './ids.js';

export interface Namespace {
  readonly db: string;
  readonly name: string;
}

/** Some documents of a collection, or all of them. */
export interface Documents extends Namespace {
  readonly ids?: Ids;
}

export type Change =
  | ({ readonly kind: 'documents' } & Documents)
  /** A collection or view was made, dropped or renamed. */
  | ({ readonly kind: 'definition' } & Namespace)
  /** `indexes` changes no document. `anything` on `admin` may reach every database. */
  | { readonly kind: 'indexes' | 'anything'; readonly db: string };

/** What one call to the driver does. */
export interface Operation {
  readonly reads?: readonly Documents[];
  /** It may read anything in this database. */
  readonly readsAll?: string;
  /** Why a result that used it can't be stored. */
  readonly refusal?: Refusal | undefined;
  /** Asked when the call has ended. */
  readonly changes?: (() => readonly Change[]) | undefined;
}

export const untracked = (cause: string): Refusal => ({
  reason: 'untracked-read',
  warning: `A result is not stored: it ${cause}`,
});
