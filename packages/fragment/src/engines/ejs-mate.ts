import { existsSync } from 'node:fs';
import { basename, dirname, extname, resolve } from 'node:path';
import { requireOf } from '@x/cache-core/internal';
import { noteTemplate, useTemplate } from '../templates/template-files.js';
import type { Locals } from './engine.js';

type Partial = (view: string) => string;

export const isEjsMate = (value: unknown): value is object =>
  typeof value === 'function' && ['layout', 'block', 'partial'].every((name) => name in value);

/** The copy of EJS that ejs-mate renders with, which need not be the app's. In a bundle it can't be found. */
export const ejsOf = (ejsMate: object): unknown => requireOf(ejsMate)?.('ejs');

/** The locals for one run of a template. ejs-mate keeps its blocks and its layout in them, so each run needs a copy. */
export function localsForRun(locals: Locals): Locals {
  const own: Locals = { ...locals, locals: { ...(locals.locals as object | undefined) } };
  let partial: Partial;
  const noting: Partial = (view) => {
    for (const file of filesFor(view, own).filter(existsSync)) {
      noteTemplate(file);
      useTemplate(file);
    }
    return partial(view);
  };
  return Object.defineProperty(own, 'partial', {
    get: () => noting,
    set: (theirs: Partial) => (partial = theirs),
  });
}

/** Where ejs-mate's `partial()` looks for a view. It reads the file itself, so EJS never names it. */
function filesFor(view: string, { filename, settings }: Locals): string[] {
  const extension = extname(view) || `.${settings?.['view engine'] ?? 'ejs'}`;
  const base = basename(view, extension);
  return [dirname(filename as string), settings?.views ?? []]
    .flat()
    .flatMap((root) =>
      [`_${base}`, base, `${base}/index`].map((name) => resolve(root, dirname(view), name + extension)),
    );
}
