// GraphQL answers 200 even when it fails, so the status can't keep an error out of the cache. Try:
// curl -H 'Content-Type: application/json' -d '{"query":"{ stock(name: \"Kettle\") }"}' on /graphql.
const { createCache, uncacheable } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { buildSchema, getOperationAST } = require('graphql');
const { createHandler } = require('graphql-http/lib/use/express');

const schema = buildSchema(`
  type Query { stock(name: String!): Int }
  type Mutation { deliver(name: String!): Int }
`);
const stocks = new Map([['Kettle', 3]]);

const cache = createCache();
const rootValue = {
  stock({ name }) {
    if (!stocks.has(name)) throw new Error(`There is no ${name}`);
    return stocks.get(name);
  },
  async deliver({ name }) {
    stocks.set(name, (stocks.get(name) ?? 0) + 1);
    await cache.invalidate('stocks');
    return stocks.get(name);
  },
};

const app = express();
app.get('/', (req, res) => res.send('POST queries to /graphql'));
app.all(
  '/graphql',
  // Before the cache, so that the body is in the key.
  express.json(),
  pageCache({ cache, methods: ['GET', 'POST'], variations: (req) => req.body, tags: 'stocks' }),
  createHandler({
    schema,
    rootValue,
    // It sees every error: of syntax, of validation, and of a resolver beside partial data.
    formatError(error) {
      uncacheable();
      return error;
    },
    // A stored mutation would not run the next time.
    onOperation(req, { document, operationName }) {
      if (getOperationAST(document, operationName)?.operation !== 'query') uncacheable();
    },
  }),
);

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${server.address().port}`);
});
