// Writes api/: what each public entry point exports, and every type of ours that those reach.
const { mkdirSync, rmSync, writeFileSync } = require('node:fs');
const { join, resolve, sep } = require('node:path');
const ts = require('typescript');
const { entryPoints, root } = require('./entry-points');

const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });
const byName = (a, b) => a.name.localeCompare(b.name, 'en');

function isOurs(node) {
  const file = resolve(node.getSourceFile().fileName);
  return file.startsWith(join(root, 'packages') + sep) && !file.slice(root.length).includes('node_modules');
}

const statementOf = (node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node);
const isTopLevel = (node) =>
  isOurs(node) && !ts.isSourceFile(node) && ts.isSourceFile(statementOf(node).parent);

function print(node) {
  const text = printer.printNode(ts.EmitHint.Unspecified, statementOf(node), node.getSourceFile());
  return ts.isModuleDeclaration(node) ? text : text.replace(/^(export )?(declare )?/, '');
}

/** The `declare module` and `declare global` blocks that come with a file, within its own package. */
function augmentationsOf(checker, file, seen = new Set()) {
  if (seen.has(file)) return [];
  seen.add(file);
  const imported = file.imports
    .filter(({ text }) => text.startsWith('.'))
    .flatMap((specifier) => checker.getSymbolAtLocation(specifier)?.valueDeclaration ?? []);
  const own = file.statements.filter(
    (node) => ts.isModuleDeclaration(node) && (ts.isStringLiteral(node.name) || node.name.text === 'global'),
  );
  return [...own, ...imported.flatMap((each) => augmentationsOf(checker, each, seen))];
}

/** The text of each report, by file name. The packages must be built. */
function apiReports() {
  const options = { module: ts.ModuleKind.Node20, types: [], noLib: true };
  const program = ts.createProgram(
    entryPoints.map(({ types }) => types),
    options,
  );
  const checker = program.getTypeChecker();
  const target = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const exportsOf = (file) => checker.getExportsOfModule(checker.getSymbolAtLocation(file)).sort(byName);
  const declarationsOf = (symbol) => (symbol.declarations ?? []).filter(isTopLevel);
  const files = entryPoints.map(({ types }) => program.getSourceFile(types));
  const exported = new Set(files.flatMap(exportsOf).map(target));

  function reach(node, reached) {
    const named = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    const symbol = named && target(named);
    if (symbol && !exported.has(symbol) && !reached.has(symbol) && declarationsOf(symbol).length > 0) {
      reached.add(symbol);
      for (const declaration of declarationsOf(symbol)) reach(declaration, reached);
    }
    ts.forEachChild(node, (child) => void reach(child, reached));
    return reached;
  }

  function report(file, path) {
    const own = exportsOf(file).flatMap((symbol) => declarationsOf(target(symbol)));
    const augmentations = augmentationsOf(checker, file);
    const reached = [...own, ...augmentations].reduce((found, node) => reach(node, found), new Set());
    const section = (title, nodes) => (nodes.length > 0 ? [`// ${title}`, ...nodes.map(print)] : []);
    const parts = [
      `// @x/${path}. Written by \`npm run api\`.\nexport { ${exportsOf(file)
        .map(({ name }) => name)
        .join(', ')} };`,
      ...own.map(print),
      ...section('Added to the types of other packages', augmentations),
      ...section(
        'Reached by the above, but exported by no entry point',
        [...reached].sort(byName).flatMap(declarationsOf),
      ),
    ];
    return `${parts.join('\n\n')}\n`;
  }

  return Object.fromEntries(
    entryPoints.map(({ path }, index) => [`${path.replace('/', '.')}.api.txt`, report(files[index], path)]),
  );
}

if (require.main === module) {
  const reports = apiReports();
  rmSync(join(root, 'api'), { recursive: true, force: true });
  mkdirSync(join(root, 'api'));
  for (const [name, text] of Object.entries(reports)) writeFileSync(join(root, 'api', name), text);
}

module.exports = { apiReports };
