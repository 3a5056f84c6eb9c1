// One small template language, written out in each engine's own, so that one table of cases serves them all.
//
//   'text'                              { print: 'row.title' }         { call: 'note', args: ['"x"'] }
//   { fragment: 'id', by: ['row.id'], options: { tags: 'a' }, body }   { hole: 'who', args: ['row.id'] }
//   { each: 'rows', body }              { include: 'file', item }      { upper: body }
//   { partial: 'file', locals: 'row' }  { layout: 'file', body }       { slot: true }      { macro: body, item }
//
// In an expression, `row` is a loop's variable and `item` the argument of an include or a macro.

const quote = JSON.stringify;
const isLiteral = (expression) => /^["\d]/.test(expression);
const pairs = (options, sign) => Object.entries(options).map(([name, value]) => name + sign + quote(value));
const literalOf = (options, by) =>
  `{ ${[...pairs(options, ': '), ...(by.length > 0 ? [`variations: [${by}]`] : [])].join(', ')} }`;

const ejs = {
  value: (expression) => expression,
  text: (text) => text,
  print: (value) => `<%= ${value} %>`,
  call: (name, args) => `<%- ${name}(${args}) %>`,
  group: (body) => `<% { %>${body}<% } %>`,
  fragment: (id, by, options, body) =>
    `<% fragment(${id}, ${literalOf(options, by)}, () => { %>${body}<% }) %>`,
  hole: (args) => `<%= dynamic(${args}) %>`,
  partial: (args) => `<%- partial(${args}) %>`,
  // With `var`, whose value moves on under a closure that is kept.
  each: (list, body) => `<% for (var row of ${list}) { %>${body}<% } %>`,
  include: (file, item) => `<%- include(${quote(file)}, { item: ${item} }) %>`,
  upper: (body) =>
    `<% { const before = __output; __output = ''; %>${body}<% __output = before + __output.toUpperCase(); } %>`,
  macro: (item, body) => `<% ((item) => { %>${body}<% })(${item}) %>`,
  layout: (file, body) =>
    `<% { __output = ''; %>${body}<% __output = include(${quote(file)}, { body: __output }); } %>`,
  slot: () => '<%- body %>',
};

const eta = {
  ...ejs,
  value: (expression) =>
    isLiteral(expression) || /^row\b/.test(expression) ? expression : `it.${expression}`,
  call: (name, args) => `<%~ it.${name}(${args}) %>`,
  partial: (args) => `<%~ partial(${args}) %>`,
  include: (file, item) => `<%~ include(${quote(`./${file}`)}, { item: ${item} }) %>`,
  upper: (body) => `<% output(capture(() => { %>${body}<% }).toUpperCase()) %>`,
  macro: (item, body) => `<% ;((it) => { %>${body}<% })({ ...it, item: ${item} }) %>`,
  layout: (file, body) => `<% layout(${quote(`./${file}`)}) %>${body}`,
  slot: () => '<%~ it.body %>',
};

const under = (line, body) => `${line}\n${(body || '- ;\n').replace(/^(?=.)/gm, '  ')}`;
const pug = {
  value: (expression) => expression,
  text: (text) => `!= ${quote(text)}\n`,
  print: (value) => `= ${value}\n`,
  call: (name, args) => `!= ${name}(${args})\n`,
  group: (body) => under('if true', body),
  fragment: (id, by, options, body) => under(`+fragment(${id}, ${literalOf(options, by)})`, body),
  hole: (args) => `= dynamic(${args})\n`,
  partial: (args) => `!= partial(${args})\n`,
  each: (list, body) => under(`each row in ${list}`, body),
  include: (file, item) => `- var item = ${item}\ninclude ${file}\n`,
  upper: (body) =>
    "mixin upper\n  - var before = pug_html; pug_html = ''\n  block\n  - pug_html = before + pug_html.toUpperCase()\n" +
    under('+upper', body),
  macro: (item, body) => `${under('mixin card(item)', body)}+card(${item})\n`,
  layout: (file, body) => `extends ${file}\n${under('block content', body)}`,
  slot: () => 'block content\n',
};

const handlebars = {
  value: (expression) =>
    isLiteral(expression) || /^(row|item)\b/.test(expression) ? expression : `@root.${expression}`,
  text: (text) => text,
  print: (value) => `{{${value}}}`,
  call: (name, args) => `{{{${name} ${args.join(' ')}}}}`,
  group: (body) => `{{#if true}}${body}{{/if}}`,
  fragment: (id, by, options, body) =>
    `{{#fragment ${[id, ...by, ...pairs(options, '=')].join(' ')}}}${body}{{/fragment}}`,
  hole: (args) => `{{dynamic ${args.join(' ')}}}`,
  partial: (args) => `{{{partial ${args.join(' ')}}}}`,
  each: (list, body) => `{{#each ${list} as |row|}}${body}{{/each}}`,
  // On a line of its own, so that Handlebars indents it.
  include: (file, item) => `\n  {{> ${file} item=${item}}}\n`,
  upper: (body) => `{{#upper}}${body}{{/upper}}`,
  macro: (item, body) => `{{#*inline "card"}}${body}{{/inline}}{{> card item=${item}}}`,
  // The view's locals name the layout.
  layout: (file, body) => body,
  slot: () => '{{{body}}}',
};

const nunjucks = {
  value: (expression) => expression,
  text: (text) => text,
  print: (value) => `{{ ${value} }}`,
  call: (name, args) => `{{ ${name}(${args}) | safe }}`,
  group: (body) => `{% if true %}${body}{% endif %}`,
  fragment: (id, by, options, body) =>
    `{% fragment ${[id, ...by, ...pairs(options, '=')].join(', ')} %}${body}{% endfragment %}`,
  hole: (args) => `{{ dynamic(${args}) }}`,
  partial: (args) => `{{ partial(${args}) | safe }}`,
  each: (list, body) => `{% for row in ${list} %}${body}{% endfor %}`,
  include: (file, item) => `{% set item = ${item} %}{% include "${file}.njk" %}`,
  upper: (body) => `{% set text %}${body}{% endset %}{{ text | upper | safe }}`,
  macro: (item, body) => `{% macro card(item) %}${body}{% endmacro %}{{ card(${item}) }}`,
  layout: (file, body) => `{% extends "${file}.njk" %}{% block content %}${body}{% endblock %}`,
  slot: () => '{% block content %}{% endblock %}',
};

const liquid = {
  value: (expression) => expression,
  text: (text) => text,
  print: (value) => `{{ ${value} | escape }}`,
  call: (name, [first, ...rest]) => `{{ ${first} | ${name}${rest.length > 0 ? `: ${rest}` : ''} }}`,
  group: (body) => `{% if true %}${body}{% endif %}`,
  fragment: (id, by, options, body) =>
    `{% fragment ${[id, ...by, ...pairs(options, ': ')].join(', ')} %}${body}{% endfragment %}`,
  hole: (args) => `{% dynamic ${args} %}`,
  partial: (args) => `{% partial ${args} %}`,
  each: (list, body) => `{% for row in ${list} %}${body}{% endfor %}`,
  include: (file, item) => `{% render "${file}", item: ${item}, visitor: visitor %}`,
  upper: (body) => `{% capture text %}${body}{% endcapture %}{{ text | upcase }}`,
  // Liquid has no macros.
  macro: (item, body) => `{% assign item = ${item} %}${body}`,
  layout: (file, body) => `{% layout "${file}" %}{% block content %}${body}{% endblock %}`,
  slot: () => '{% block content %}{% endblock %}',
};

/** The source of a template. With `plain` it is the same for an engine that knows nothing of the cache. */
function sourceOf(dialect, nodes, plain) {
  const values = (expressions = []) => expressions.map(dialect.value);
  const inner = (body) => sourceOf(dialect, body, plain);
  const write = (node) => {
    if (typeof node === 'string') return dialect.text(node);
    if (node.print) return dialect.print(dialect.value(node.print));
    if (node.call) return dialect.call(node.call, values(node.args));
    if (node.each) return dialect.each(dialect.value(node.each), inner(node.body));
    if (node.include) return dialect.include(node.include, dialect.value(node.item ?? '0'));
    if (node.upper) return dialect.upper(inner(node.upper));
    if (node.macro) return dialect.macro(dialect.value(node.item), inner(node.macro));
    if (node.layout) return dialect.layout(node.layout, inner(node.body));
    if (node.slot) return dialect.slot();
    if (node.partial) return dialect.partial([quote(node.partial), dialect.value(node.locals)]);
    if (node.hole) {
      const args = [quote(node.hole), ...values(node.args)];
      return plain ? dialect.call('live', [dialect.value('visitor'), ...args]) : dialect.hole(args);
    }
    if (plain) return dialect.group(inner(node.body));
    return dialect.fragment(quote(node.fragment), values(node.by), node.options ?? {}, inner(node.body));
  };
  return nodes.map(write).join('');
}

module.exports = { dialects: { ejs, eta, pug, handlebars, nunjucks, liquid }, sourceOf };
