const { ejsEngine } = require('@x/fragment/ejs');
const { etaEngine } = require('@x/fragment/eta');
const { handlebarsEngine } = require('@x/fragment/handlebars');
const { liquidEngine } = require('@x/fragment/liquid');
const { nunjucksEngine } = require('@x/fragment/nunjucks');
const { pugEngine } = require('@x/fragment/pug');
const { Eta } = require('eta');
const { create } = require('express-handlebars');
const { Liquid } = require('liquidjs');
const nunjucks = require('nunjucks');
const pug = require('pug');
const { relative } = require('node:path');
const { dialects } = require('./dialects.js');

// `create({ views, functions, viewCache })` makes the engine's own object. `plain` and `cached` make a view
// engine of that, without and with the adapter. Engines not given the functions here find them in the locals.

const ejsVersion = (name, ejs) => ({
  name,
  extension: 'ejs',
  dialect: dialects.ejs,
  create: () => ejs,
  plain: () => ejs.renderFile,
  cached: ejsEngine,
});

const ENGINES = [
  ejsVersion('EJS 3', require('ejs3')),
  ejsVersion('EJS 7', require('ejs')),
  {
    name: 'Eta',
    extension: 'eta',
    dialect: dialects.eta,
    create: ({ views, viewCache, debug = true }) => new Eta({ views, cache: viewCache, debug }),
    plain: (eta) => (path, locals, done) => done(null, eta.render(relative(eta.config.views, path), locals)),
    cached: etaEngine,
  },
  {
    name: 'Pug',
    extension: 'pug',
    dialect: dialects.pug,
    create: () => pug,
    plain: () => pug.__express,
    cached: pugEngine,
  },
  {
    name: 'Handlebars',
    extension: 'hbs',
    dialect: dialects.handlebars,
    create({ views, functions }) {
      const helpers = {
        upper(options) {
          return options.fn(this).toUpperCase();
        },
      };
      for (const [name, call] of Object.entries(functions))
        helpers[name] = (...args) => call(...args.slice(0, -1));
      return create({
        extname: '.hbs',
        defaultLayout: false,
        layoutsDir: views,
        partialsDir: views,
        helpers,
      });
    },
    plain: (instance) => instance.engine,
    cached: handlebarsEngine,
  },
  {
    name: 'Nunjucks',
    extension: 'njk',
    dialect: dialects.nunjucks,
    create: ({ views }) => new nunjucks.Environment(new nunjucks.FileSystemLoader(views)),
    plain: (environment) => (path, locals, done) => {
      if (!locals.cache) environment.invalidateCache();
      environment.render(path, locals, done);
    },
    cached: nunjucksEngine,
  },
  {
    name: 'Liquid',
    extension: 'liquid',
    dialect: dialects.liquid,
    create({ views, functions, viewCache }) {
      const liquid = new Liquid({ root: [views], extname: '.liquid', cache: viewCache });
      for (const [name, call] of Object.entries(functions)) liquid.registerFilter(name, call);
      return liquid;
    },
    plain: (liquid) => liquid.express(),
    cached: liquidEngine,
  },
];

const engineNamed = (name) => ENGINES.find((engine) => engine.name === name);

module.exports = { ENGINES, engineNamed };
