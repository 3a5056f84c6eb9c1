const http = require('node:http');

const CONNECTIONS = 16;

function get(options) {
  return new Promise((resolve, reject) => {
    const request = http.get({ host: '127.0.0.1', ...options }, (response) => {
      const chunks = [];
      response.on('data', (chunk) => chunks.push(chunk));
      response.on('end', () =>
        resolve({ response, body: chunks.length === 1 ? chunks[0] : Buffer.concat(chunks) }),
      );
      response.on('error', reject);
    });
    request.on('error', reject);
  });
}

/**
 * Load on one loopback port, one request at a time on each of a few connections. It is our own, because
 * the usual generators read bodies as text, and so can't check compressed ones.
 */
function loadOn(port, { request, check }) {
  const agent = new http.Agent({ keepAlive: true, maxSockets: CONNECTIONS });
  let sent = 0;
  return {
    /** Sends requests while `goesOn(sent)`, checks each answer, and tells how many there were. */
    async run(goesOn) {
      const before = sent;
      const connection = async () => {
        while (goesOn(sent - before)) {
          const options = request(sent++);
          check(options, await get({ port, agent, ...options }));
        }
      };
      await Promise.all(Array.from({ length: CONNECTIONS }, connection));
      return sent - before;
    },
    stop: () => agent.destroy(),
  };
}

module.exports = { loadOn };
