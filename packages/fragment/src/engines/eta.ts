import { relative } from 'node:path';
import { aBoolean, checkOptions, warnOfSurplus } from '@x/cache-core/internal';
import { noteTemplate, useTemplate } from '../templates/template-files.js';
import { BUFFERED_LOCALS, bufferedCall, callsUndeclared } from './buffered.js';
import { checkEngine, type ViewEngine, viewEngine } from './engine.js';

export interface EtaEngineOptions {
  /** Whether templates may `await`, outside the bodies of fragments. Default: `false`. */
  async?: boolean;
}

/** A piece of text, or a tag: `e` runs code, the others print. */
type Piece = string | { t: string; val: string; lineNo?: number };

interface Eta {
  config: { views?: string; varName: string; plugins: object[] };
  configure(config: object): void;
  readFile(path: string): string;
  resolvePath(name: string, options?: object): string;
  render(name: string, locals: object): string;
  renderAsync(name: string, locals: object): Promise<string>;
}

function declareFunctions(pieces: Piece[], { varName }: Eta['config']): Piece[] {
  // A printing tag has already read the output variable when it calls us, so it needs the text returned.
  const tags = pieces.map((piece) =>
    typeof piece !== 'string' && piece.t !== 'e' && /^fragment\s*\(/.test(piece.val)
      ? { ...piece, val: `${varName}.${piece.val}` }
      : piece,
  );
  const code = tags.map((piece) => (typeof piece === 'string' ? '' : piece.val)).join('\n');
  const declarations = Object.entries({
    fragment: `${bufferedCall({ locals: varName, output: '__eta.res' }, 'args')};`,
    dynamic: `return ${varName}.dynamic(...args);`,
    partial: `return ${varName}.partial(...args);`,
  })
    .filter(([name]) => callsUndeclared(code, name))
    .map(([name, body]) => ({ t: 'e', val: `function ${name}(...args) { ${body} }`, lineNo: 1 }));
  return [...declarations, ...tags];
}

const PLUGIN = { processAST: declareFunctions };

function extend(eta: Eta): void {
  if (eta.config.plugins.includes(PLUGIN)) return;
  eta.configure({ plugins: [...eta.config.plugins, PLUGIN] });
  const readFile = eta.readFile.bind(eta);
  eta.readFile = (path) => {
    noteTemplate(path);
    useTemplate(path, 'file');
    return readFile(path);
  };
  const resolvePath = eta.resolvePath.bind(eta);
  eta.resolvePath = (name, options) => {
    const path = resolvePath(name, options);
    useTemplate(path);
    return path;
  };
}

/**
 * Eta as a view engine, with `<% fragment('id', options, () => { %>…<% }) %>`. It adds a plugin to the
 * instance, and gives it Express's folder of views if it has none.
 *
 * @example
 * app.engine('eta', etaEngine(new Eta({ views })));
 */
export function etaEngine(instance: object, options: EtaEngineOptions = {}): ViewEngine {
  warnOfSurplus('etaEngine()', arguments, 2);
  checkEngine('etaEngine()', instance, 'an instance of Eta', ['render', 'configure', 'readFile']);
  checkOptions('etaEngine()', options, { async: aBoolean });
  const eta = instance as Eta;
  extend(eta);
  return viewEngine((path, locals) => {
    eta.config.views ??= [locals.settings?.views].flat()[0];
    const name = relative(eta.config.views ?? '', path);
    Object.assign(locals, BUFFERED_LOCALS);
    return () => (options.async ? eta.renderAsync(name, locals) : eta.render(name, locals));
  });
}
