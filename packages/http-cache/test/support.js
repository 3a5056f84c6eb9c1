const { createServer } = require('node:http');
const connect = require('connect');
const express5 = require('express');
const express4 = require('express4');
const request = require('supertest');

function fail(error, res) {
  res.statusCode = 500;
  res.end(error.message);
}

const onFramework = (create) => (stack) => {
  const app = create();
  for (const each of stack) app.use(each);
  return app.use((error, req, res, next) => (res.headersSent ? next(error) : fail(error, res)));
};

const onBareServer = (stack) => (req, res) => {
  const step = (index) => (error) => (error ? fail(error, res) : stack[index](req, res, step(index + 1)));
  step(0)();
};

const FRAMEWORKS = Object.entries({
  'Express 5': onFramework(express5),
  'Express 4': onFramework(express4),
  Connect: onFramework(connect),
  'a bare server': onBareServer,
});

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
  const listener = build(stack);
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
