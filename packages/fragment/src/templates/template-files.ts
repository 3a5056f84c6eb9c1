import { addDependency, fileDependency } from '@x/cache-core';
import { declareIn, DependencySet, partsOf } from '@x/cache-core/internal';
import { currentRun } from './run.js';

/**
 * An adapter calls this before its engine reads a template. Where the view cache is off, the running page
 * or fragment then depends on the file. So does every later fragment of the request, whose body may be in it.
 */
export function noteTemplate(file: string): void {
  const render = currentRun()?.render;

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
