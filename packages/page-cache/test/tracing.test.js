const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

test.each(['memory', 'shared'])(
  "a hit's span has the route that made the page, on a %s store",
  async (store) => {
    const routes = { '/': '/', '/posts/7': '/posts/:id', '/users/ann/posts/7': '/users/:user/posts/:id' };
    const paths = [...Object.keys(routes), '/no/route'].flatMap((path) => [path, path]);
    const { stdout } = await promisify(execFile)(process.execPath, [
      require.resolve('./programs/traced'),
      store,
      ...paths,
    ]);
    const spans = JSON.parse(stdout);
    expect(spans.slice(0, 6)).toEqual(
      Object.values(routes).flatMap((route) => [false, true].map((isHit) => [isHit, `GET ${route}`, route])),
    );
    // Not its path, which a visitor chooses.
    expect(spans[7]).toEqual([true, ...spans[6].slice(1)]);
    expect(spans[7].join()).not.toContain('/no/route');
  },
);
