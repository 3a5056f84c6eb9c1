const net = require('node:net');
const { setTimeout: pause } = require('node:timers/promises');
const { urlFor } = require('./programs');
const { HOST, launch, onFreePort, unprivileged } = require('./server-process');

/** Sends one command in the text protocol, and answers the reply as text once it matches `end`. */
function ask(port, command, end = /\r\n$/) {
  return new Promise((resolve, reject) => {
    let reply = '';
    const socket = net.connect(port, HOST).setEncoding('latin1').on('error', reject);
    socket.on('data', (text) => {
      if (!end.test((reply += text))) return;
      socket.destroy();
      resolve(reply);
    });
    socket.write(`${command}\r\n`, 'latin1');
  });
}

/** A memcached server of the test's own, which it may kill or freeze through `child`. */
async function startMemcached({ port, args = [] } = {}) {
  if (port === undefined) return onFreePort((free) => startMemcached({ port: free, args }));
  // Its log says that it has started, but not that it listens, so the port is polled too.
  const settings = ['-l', HOST, '-p', port, '-U', 0, '-t', 1, '-vv', ...args].map(String);
  const { child, stop, output } = await launch('memcached', settings, {
    ...unprivileged(),
    ready: /slab class/,
  });
  const command = (text, end) => ask(port, text, end);
  while (!(await command('verbosity 0').catch(() => false))) {
    if (child.exitCode !== null) throw new Error(`memcached ended before it was ready:\n${output()}`);
    await pause(10);
  }

  /** The keys of the items that have not expired. */
  async function keys() {
    const dump = await command('lru_crawler metadump hash', /(END|^BUSY.*)\r\n$/);
    if (dump.startsWith('BUSY')) return pause(50).then(keys);
    return Array.from(dump.matchAll(/^key=(\S+)/gm), ([, key]) => decodeURIComponent(key));
  }

  return { host: HOST, port, address: `${HOST}:${port}`, child, command, keys, stop };
}

/** Any memcached server. Others may be using it, so give each cache a prefix of its own. */
async function anyMemcached() {
  const url = urlFor('memcached');
  return url ? { address: url.replace(/^\w+:\/\/|\/$/g, ''), stop: async () => {} } : startMemcached();
}

module.exports = { anyMemcached, startMemcached };
