const { fork } = require('node:child_process');
const { randomId } = require('@x/cache-core/internal');
const { fetchText } = require('./fetch-text');

function startMember(fleet, settings) {
  const child = fork(require.resolve('./fleet-member'), [JSON.stringify(settings)], { execArgv: [] });
  const exited = new Promise((resolve) => child.once('exit', (code, signal) => resolve(signal ?? code)));
  const member = {
    get: (path) => fetchText(member.port, path),
    /** Calls a method of the member's cache, such as `invalidate`, with one name. */
    call: (method, name) => fetchText(member.port, `/${method}/${name}`, 'POST'),
    kill() {
      child.kill('SIGKILL');
      return exited;
    },
    /** Has the app close its server and its own client, and answers the exit code. */
    shutDown() {
      child.disconnect();
      return exited;
    },
  };
  fleet.members.push(member);
  return new Promise((resolve, reject) => {
    void exited.then((end) => reject(new Error(`A member of the fleet ended early: ${end}`)));
    child.on('message', async ({ port, arrived, id, compute }) => {
      if (port) resolve(Object.assign(member, { port }));
      if (arrived) fleet.arrivals++;
      if (compute) child.send({ id, text: await fleet.compute(compute) }, () => {});
    });
  });
}

/**
 * Real processes that share a cache. `store` is `{ module, args }`: each process calls that module's
 * `open(args)`, which answers `{ store, close }`. Set `fleet.compute` to say what a miss computes.
 */
function createFleet(store) {
  const keyPrefix = `fleet-${randomId()}`;
  const fleet = {
    members: [],
    /** The requests that the members have received. */
    arrivals: 0,
    compute: (name) => name,
    add: (options) =>
      startMember(fleet, { store, options: { keyPrefix, timeout: '30s', lockTimeout: '30s', ...options } }),
    stop: () => Promise.all(fleet.members.map((member) => member.kill())),
  };
  return fleet;
}

module.exports = { createFleet };
