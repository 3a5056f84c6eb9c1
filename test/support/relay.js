const { once } = require('node:events');
const net = require('node:net');
const { HOST } = require('./server-process');

/**
 * A relay in front of a loopback port, whose connections a test can break. Each has `sent`, the text
 * that the client has sent, `cut()`, and `hold(direction)`, which answers a function to let go.
 * New connections go to its `port`, which a test may change.
 */
async function startRelay(port) {
  const connections = new Set();
  const relay = { port, connections, onConnection: () => {} };

  const server = net.createServer({ noDelay: true }, (client) => {
    const target = net.connect({ port: relay.port, host: HOST, noDelay: true });
    const sources = { requests: client, replies: target };
    const connection = {
      sent: '',
      cut() {
        connections.delete(connection);
        client.destroy();
        target.destroy();
      },
      hold(direction) {
        sources[direction].pause();
        return () => sources[direction].resume();
      },
    };
    client.on('data', (chunk) => {
      connection.sent += chunk.toString('latin1');
      target.write(chunk);
    });
    target.on('data', (chunk) => client.write(chunk));
    for (const socket of [client, target]) socket.on('error', connection.cut).on('close', connection.cut);
    connections.add(connection);
    relay.onConnection(connection);
  });
  await once(server.listen(0, HOST), 'listening');

  return Object.assign(relay, {
    url: `redis://${HOST}:${server.address().port}`,
    find: (pattern) => [...connections].find(({ sent }) => pattern.test(sent)),
    cutAll: () => connections.forEach((connection) => connection.cut()),
    stop() {
      relay.cutAll();
      return new Promise((resolve) => server.close(resolve));
    },
  });
}

module.exports = { startRelay };
