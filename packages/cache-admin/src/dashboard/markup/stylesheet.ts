// Text, not a file beside the code, so that the dashboard survives a bundler.
export const STYLESHEET = `
:root {
  color-scheme: light dark;
  --page: #f4f6f8; --card: #fff; --line: #dde2e8; --edge: #7d8896; --text: #17202b; --quiet: #566270;
  --accent: #0b6b5d; --wash: #dcefeb; --warn: #8a5300; --bad: #b3261e; --bad-wash: #fbe9e7;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f141a; --card: #181f27; --line: #2c3641; --edge: #74808e; --text: #e6ebf0; --quiet: #9eabb9;
    --accent: #56d0bb; --wash: #1c3b39; --warn: #f0b85a; --bad: #ff9188; --bad-wash: #40201e;
  }
}
* { box-sizing: border-box; }
body { max-width: 74rem; margin: 0 auto; padding: 1.25rem; background: var(--page); color: var(--text);
  font: 0.9375rem/1.45 system-ui, sans-serif; }
h1, h2, p, dl, dd, ol, ul { margin: 0; padding: 0; list-style: none; }
h1 { font-size: 1.4rem; letter-spacing: -0.02em; }
h2 { font-size: 1rem; }
a, summary { color: var(--accent); cursor: pointer; }
code, samp { font: 0.875em ui-monospace, monospace; overflow-wrap: anywhere; unicode-bidi: isolate; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
.hint { color: var(--quiet); font-size: 0.8125rem; }

header { display: flex; flex-wrap: wrap; align-items: baseline; gap: 0.5rem 1rem; margin-bottom: 1rem; }
header .hint { flex: 1; overflow-wrap: anywhere; }
nav { display: flex; flex: 100%; flex-wrap: wrap; gap: 0.25rem; }
nav a { padding: 0.3rem 0.8rem; border-radius: 1rem; text-decoration: none; overflow-wrap: anywhere; }
nav a[aria-current='page'] { background: var(--accent); color: var(--card); font-weight: 600; }
main, .tiles, .pair { display: grid; gap: 0.875rem; grid-template-columns: minmax(0, 1fr); }
.tiles { grid-template-columns: none; grid-auto-flow: column; grid-auto-columns: minmax(0, 1fr); overflow-wrap: anywhere; }
.pair { grid-template-columns: minmax(0, 3fr) minmax(0, 2fr); }
.card { padding: 1rem; border: 1px solid var(--line); border-radius: 0.625rem; background: var(--card); }
.notice { padding: 0.7rem 1rem; border-radius: 0.625rem; background: var(--wash); overflow-wrap: anywhere; }
.notice p { display: inline; margin-right: 0.25rem; }
form + .notice { margin-top: 0.75rem; }
form .notice { grid-column: 2 / -1; padding: 0.5rem 0.7rem; font-size: 0.875rem; }
.shadow { border-color: var(--accent); background: var(--wash); }
.shadow .tiles { margin-top: 0.75rem; }
.notice.failed { background: var(--bad-wash); }

dt { color: var(--quiet); font-size: 0.8125rem; font-weight: 600; }
.figure { font-size: 1.375rem; font-weight: 650; letter-spacing: -0.02em; }
.health::before { content: ''; display: inline-block; width: 0.55em; height: 0.55em; margin-right: 0.35em;
  border-radius: 50%; background: currentColor; vertical-align: 0.08em; }
.up { color: var(--accent); }
.failing { color: var(--warn); }
.down { color: var(--bad); }

.chart { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: 0.25rem 0.5rem; margin-top: 1rem;
  color: var(--quiet); font-size: 0.75rem; }
.chart svg { width: 100%; height: 8.5rem; overflow: visible; }
.chart path { fill: none; vector-effect: non-scaling-stroke; }
.scale, .span { display: flex; justify-content: space-between; }
.scale { flex-direction: column; margin: -0.55rem 0; text-align: right; }
.span { grid-column: 2; }
.grid { stroke: var(--line); }
.volume { fill: var(--edge); opacity: 0.35; }
.ratio { stroke: var(--accent); stroke-width: 3; stroke-linecap: round; stroke-linejoin: round; }
summary { padding-top: 0.4rem; font-size: 0.8125rem; }

table { width: 100%; margin: 0.5rem 0; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.5rem 0 0.5rem 0.75rem; text-align: left; vertical-align: baseline; }
th { font-weight: 500; }
th:first-child { padding-left: 0; }
thead th { color: var(--quiet); font-size: 0.8125rem; white-space: nowrap; }
tbody tr { border-top: 1px solid var(--line); }
.number { text-align: right; }
.share { display: flex; align-items: center; gap: 0.5rem; }
.share b { min-width: 2.75em; text-align: right; }
.bar { flex: 1; width: 2rem; height: 0.5rem; border-radius: 0.25rem; background: var(--line); fill: var(--accent); }
.routes .number { width: 5rem; white-space: nowrap; }
.why { width: 58%; padding-left: 1.5rem; }
.why li { display: grid; grid-template-columns: 12rem minmax(0, 1fr); align-items: baseline; gap: 0 0.5rem; line-height: 1.35; }
.why li + li { margin-top: 0.35rem; }
.why a { grid-column: 1 / -1; }
.saved .hint { display: block; }
.cause { font-size: 0.8125rem; }
.cause code, .log code, .facts code { padding: 0.1em 0.4em; border-radius: 0.25rem; background: var(--wash); }
.log li { display: flex; gap: 0.75rem; margin-top: 0.5rem; }
.items li { margin-top: 0.75rem; padding-top: 0.75rem; border-top: 1px solid var(--line); }
.facts { display: grid; grid-template-columns: 6.5rem minmax(0, 1fr); align-items: baseline; gap: 0.2rem 0.5rem; overflow-wrap: anywhere; }
p + .facts { margin-top: 0.4rem; }
.state { font-weight: 600; }
samp { white-space: pre-wrap; }
mark { padding: 0.1em 0.15em; border-radius: 0.2rem; background: var(--accent); color: var(--card); }
.stored mark { background: var(--bad); }
.log time, .items time { color: var(--quiet); font-variant-numeric: tabular-nums; }

form { display: grid; grid-template-columns: 6.5rem minmax(0, 1fr) 7rem; align-items: center;
  gap: 0.25rem 0.5rem; margin-top: 0.75rem; }
input[type='text'], button { padding: 0.45rem 0.7rem; border: 1px solid var(--edge); border-radius: 0.4rem;
  background: var(--card); color: inherit; font: inherit; }
input[aria-invalid='true'] { border-color: var(--bad); }
input::placeholder { color: var(--quiet); }
input[type='checkbox'] { width: 1.1rem; height: 1.1rem; margin: 0; accent-color: var(--bad); }
button { border-color: var(--accent); background: var(--accent); color: var(--card); font-weight: 600; cursor: pointer; }
button.danger { border-color: var(--bad); background: none; color: var(--bad); }
.confirm { display: flex; grid-column: 1 / -2; align-items: center; gap: 0.5rem; }

@media (max-width: 56rem) {
  .tiles { grid-template-columns: repeat(2, minmax(0, 1fr)); grid-auto-flow: row; }
  .tiles > :last-child:nth-child(odd) { grid-column: 1 / -1; }
  .pair { grid-template-columns: minmax(0, 1fr); }
  .routes thead { display: none; }
  .routes tr { display: flex; flex-wrap: wrap; gap: 0.15rem 1rem; padding: 0.6rem 0; }
  .routes th, .routes td, .routes .number { width: auto; padding: 0; }
  .routes th, .routes .why { flex: 100%; }
  .routes .number::before { content: attr(data-label) ' '; color: var(--quiet); font-size: 0.8125rem; }
  .routes .why { order: 1; }
  .saved .hint { display: inline; }
}
@media (max-width: 38rem) {
  body, .card { padding: 0.75rem; }
  header .hint { flex: 100%; order: 1; }
  nav { order: 2; }
  .refresh { margin-left: auto; }
  .figure { font-size: 1.125rem; }
  form { grid-template-columns: minmax(0, 1fr) 7rem; }
  label[for], form .notice { grid-column: 1 / -1; }
  table { font-size: 0.8125rem; }
  th, td { padding-left: 0.4rem; }
  td { overflow-wrap: anywhere; }
  .why li { grid-template-columns: minmax(0, 1fr); }
  .bar { display: none; }
  .share b { min-width: 0; white-space: nowrap; }
  p + .facts { grid-template-columns: minmax(0, 1fr); }
}
`;
