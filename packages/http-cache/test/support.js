const { createServer } = require('node:http');
const request = require('supertest');
const { FRAMEWORKS } = require('../../../test/support/frameworks');

function showError(error, req, res, next) {
  if (res.headersSent) return next(error);
  res.writeHead(500).end(error.message);
}

/** A handler that counts its runs, and sends text in the way that is usual for the framework. */
function handlerOf(body = () => 'body') {
  return jest.fn((req, res) => {
    const text = body(req, res);
    res.setHeader('Content-Type', 'text/plain');
    return res.send ? res.send(text) : res.end(text);
  });
}

/** Gives `send(headers, method, path)` for a stack of middleware. */
function clientOf(build, ...stack) {
  const listener = build([...stack, showError]);
  // The port differs from request to request, and is part of a page's key.
  return (headers = {}, method = 'get', path = '/') => {
    const client = request(createServer(listener));
    return client[method](path).set({ Host: 'example.test', ...headers });
  };
}

/** Logs in whoever the `X-Name` header names. */
function logIn(req, res, next) {
  if (req.headers['x-name']) req.user = { id: req.headers['x-name'] };
  next();
}

const ifNoneMatch = (response) => ({ 'If-None-Match': response.headers.etag });

module.exports = { FRAMEWORKS, clientOf, handlerOf, ifNoneMatch, logIn };
