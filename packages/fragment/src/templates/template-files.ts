import { addDependency, fileDependency } from '@x/cache-core';
import { Basis, declareIn, partsOf } from '@x/cache-core/internal';
import { currentRun } from './run.js';

/**
 * An adapter calls this before its engine reads a template. Where the view cache is off, the running page
 * or fragment then rests on the file. So does every later fragment of the request, whose body may be in it.
 */
export function noteTemplate(file: string): void {
  const render = currentRun()?.render;
  render?.userLocals.noteTemplate(file);
  if (!render?.watchesFiles) return;
  const dependency = fileDependency(file);
  addDependency(dependency);
  const { visit } = render;
  if (visit)
    declareIn((visit.templateFiles ??= new Basis()), visit.core, [], partsOf(dependency), visit.request);
}
