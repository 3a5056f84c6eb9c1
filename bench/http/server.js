const http = require('node:http');
const { answerParent, cpuSeconds } = require('../rounds');
const { CONTESTANTS, counts } = require('./contestants');

const [name, settings] = process.argv.slice(2);
const server = http.createServer({ keepAliveTimeout: 0 }, CONTESTANTS[name](JSON.parse(settings)));

server.listen(0, '127.0.0.1', () => {
  answerParent({ port: server.address().port }, () => ({ cpu: cpuSeconds(), handled: counts.handled }));
});
