const { join } = require('node:path');
const { typeErrorsIn } = require('../support/type-check');
const { RECIPES } = require('./support/recipes');

test('the recipes type-check, and tracking keeps the types of results', async () => {
  const include = join(__dirname, '*.ts');
  expect(await typeErrorsIn(Object.values(RECIPES), { home: __dirname, include })).toBe('');
}, 180_000);
