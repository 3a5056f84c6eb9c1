const WIDTH = 760;
const LABELS = 170;
const BAR = 18;
const TITLE = 28;

const text = (x, y, content, style = '') => `<text x="${x}" y="${y}" ${style}>${content}</text>`;

/** An SVG of one group of bars for each row: ours first, then the others, with a line at the floor. */
function chartOf(rows) {
  const groups = rows.map((row) => ({ title: row.name, bars: [{ ...row, name: 'x-cache' }, ...row.peers] }));
  const scale =
    (WIDTH - LABELS - 60) / Math.max(1, ...groups.flatMap(({ bars }) => bars.map((bar) => bar.ratio)));
  const shapes = [];
  let y = 44;
  for (const { title, bars } of groups) {
    shapes.push(text(12, (y += TITLE) - 7, title, 'font-weight="bold"'));
    for (const [index, { name, ratio }] of bars.entries()) {
      const length = Math.round(ratio * scale);
      const fill = index === 0 ? '#2563eb' : '#9ca3af';
      shapes.push(text(LABELS - 8, y + 12, name, 'text-anchor="end"'));
      shapes.push(`<rect x="${LABELS}" y="${y}" width="${length}" height="${BAR - 3}" fill="${fill}"/>`);
      shapes.push(
        text(
          LABELS + length + 6,
          y + 12,
          ratio.toFixed(2),
          'paint-order="stroke" stroke="#fff" stroke-width="4"',
        ),
      );
      y += BAR;
    }
  }
  const floor = LABELS + Math.round(scale);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 12}" font-family="sans-serif" font-size="13">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(
      12,
      22,
      'Requests per server CPU second, as a ratio to the floor',
      'font-size="15" font-weight="bold"',
    ),
    text(floor, 44, 'floor: Express writing a ready buffer', 'text-anchor="middle" fill="#4b5563"'),
    `<path d="M${floor} 50V${y}" stroke="#4b5563" stroke-dasharray="3 3"/>`,
    ...shapes,
    '</svg>\n',
  ].join('\n');
}

module.exports = { chartOf };
