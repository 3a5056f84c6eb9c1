import { addDependency, fileDependency } from '@x/cache-core';
import { declareIn, DependencySet, partsOf } from '@x/cache-core/internal';
import { noteUsed, textsOf } from '../cache/template-texts.js';
import { currentRun } from './run.js';

/**
 * An adapter calls this before its engine reads a template. Where the view cache is off, the running page
 * or fragment then depends on the file. So does every later fragment of the request, whose body may be in it.
 */
export function noteTemplate(file: string): void {
  const render = currentRun()?.render;

  if (render?.context) textsOf(render.context).load(file, true);
  if (!render?.watchesFiles) return;
  const dependency = fileDependency(file);
  addDependency(dependency);
  const { context } = render;
  if (context)
    declareIn(
      (context.templateFiles ??= new DependencySet()),
      context.core,
      [],
      partsOf(dependency),
      context.request,
    );
}

/**
 * An adapter calls this whenever a template is about to run, from the engine's cache or not. Fragments of this
 * request are then stored with a digest of its text.
 */
export function useTemplate(file: string, from: 'cache' | 'file' = 'cache'): void {
  const context = currentRun()?.render.context;
  if (!context) return;
  if (from === 'file') textsOf(context).load(file, false);
  noteUsed(context, textsOf(context).nameOf(file));
}
