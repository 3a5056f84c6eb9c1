const { readFileSync } = require('node:fs');
const { getPrismaClient } = require('@prisma/client/runtime/wasm-engine-edge');
const { wasm } = require('@prisma/client/runtime/query_engine_bg.postgresql.wasm-base64');
const { Prisma } = require('@prisma/client');

/**
 * The client that Prisma 6 generates without `engineType = "client"`. It has the WebAssembly build of that
 * engine, since the native one is not in Prisma's package.
 */
exports.LibraryClient = getPrismaClient({
  generator: { config: { engineType: 'library' }, previewFeatures: [] },
  clientVersion: Prisma.prismaVersion.client,
  activeProvider: 'postgresql',
  datasourceNames: ['db'],
  inlineDatasources: {},
  inlineSchema: readFileSync(require.resolve('../schema.prisma'), 'utf8'),
  runtimeDataModel: {
    models: Object.fromEntries(Prisma.dmmf.datamodel.models.map((model) => [model.name, model])),
    enums: {},
    types: {},
  },
  dirname: '/',
  relativePath: '',
  engineWasm: {
    getRuntime: async () => require('@prisma/client/runtime/query_engine_bg.postgresql'),
    getQueryEngineWasmModule: async () => new WebAssembly.Module(Buffer.from(wasm, 'base64')),
  },
});
