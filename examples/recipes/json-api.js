// A JSON response that all clients share, with holes for what is each client's own. A hole stands inside a
// JSON string, and is escaped for that. Try: curl -H 'Authorization: Bearer demo-alice' on /.
const { createCache } = require('@x/cache-core');
const { dynamic, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const express = require('express');

const demoAccounts = new Map([
  ['Bearer demo-alice', { name: 'Alice', saved: [1] }],
  ['Bearer demo-bob', { name: 'Bob "the Builder"', saved: [2] }],
]);
const products = [
  { id: 1, name: 'Kettle', stock: 3 },
  { id: 2, name: 'Teapot', stock: 5 },
];

const cache = createCache();
const app = express();

// Before the cache, since a hit skips all later middleware.
app.use((req, res, next) => {
  req.user = demoAccounts.get(req.get('Authorization'));
  next();
});
app.use(
  fragmentCache({
    cache,
    dynamic: {
      viewer: (req) => req.user?.name ?? 'Guest',
      status: (req, res, id) => (req.user?.saved.includes(id) ? 'saved' : 'not saved'),
    },
  }),
);

app.get('/', pageCache({ cache, shared: true, tags: 'products' }), (req, res) => {
  res.json({
    viewer: dynamic('viewer'),
    products: products.map((product) => ({ ...product, status: dynamic('status', product.id) })),
  });
});

app.post('/products/:id/orders', async (req, res) => {
  if (!req.user) return res.sendStatus(401);
  const product = products.find(({ id }) => String(id) === req.params.id);
  if (!product?.stock) return res.sendStatus(404);
  product.stock--;
  await cache.invalidate('products');
  res.sendStatus(201);
});

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${server.address().port}`);
});
