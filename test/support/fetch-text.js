const http = require('node:http');
const { text } = require('node:stream/consumers');
const { HOST } = require('./server-process');

/** The body of a 200 from a server on loopback. Any other answer rejects. */
async function fetchText(port, path, method = 'GET') {
  // One Host for all, as behind a load balancer: it is part of a page's key.
  const options = { host: HOST, port, path, method, headers: { host: 'app.test' }, agent: false };
  const response = await new Promise((resolve, reject) =>
    http.request(options, resolve).on('error', reject).end(),
  );
  const body = await text(response);
  if (response.statusCode !== 200) throw new Error(`${method} ${path} gave ${response.statusCode}: ${body}`);
  return body;
}

module.exports = { fetchText };
