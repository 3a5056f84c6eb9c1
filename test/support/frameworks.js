const connect = require('connect');
const express5 = require('express');
const express4 = require('express4');

const isErrorHandler = (step) => step.length === 4;

/** What an app on a bare `http` server does by hand. */
function chain(steps) {
  return (req, res) => {
    let index = 0;
    const next = (error) => {
      const step = steps[index++];
      if (!step) return res.headersSent ? res.destroy() : res.writeHead(error ? 500 : 404).end();
      if (isErrorHandler(step) !== Boolean(error)) return next(error);
      try {
        return error ? step(error, req, res, next) : step(req, res, next);
      } catch (thrown) {
        return next(thrown);
      }
    };
    next();
  };
}

const mountOn = (create) => (steps) => steps.reduce((app, step) => app.use(step), create());

/** For `describe.each`: a name, and a function from a list of middleware to a request listener. */
const FRAMEWORKS = [
  ['Express 5', mountOn(express5)],
  ['Express 4', mountOn(express4)],
  ['Connect', mountOn(connect)],
  ['bare http', chain],
];

/** Adds what only HTTP/1 has: a private method that express-session calls, and chaining, which the tests use. */
function likeHttp1(req, res, next) {
  const { setHeader } = res;
  res.setHeader = (...args) => (setHeader.apply(res, args), res);
  res._implicitHeader = () => res.writeHead(res.statusCode);
  next();
}

/** The same, and HTTP/2, on which Express doesn't run. `serve` knows such a listener by its `http2`. */
const HOSTS = [
  ...FRAMEWORKS,
  ['Connect over HTTP/2', (steps) => Object.assign(mountOn(connect)([likeHttp1, ...steps]), { http2: true })],
];

module.exports = { FRAMEWORKS, HOSTS };
