const twoPlaces = (number) => number.toFixed(2);
const range = ({ spread }) => (spread ? spread.map(twoPlaces).join('–') : '');

const holds = ({ ratio, target = -Infinity, atMost = Infinity }) => ratio >= target && ratio <= atMost;

function cellsOf(row) {
  // A target of 0 marks a figure that is only reported.
  const goal = row.target === undefined ? `≤ ${row.atMost}` : row.target ? `≥ ${twoPlaces(row.target)}` : '';
  const peers = (row.peers ?? []).map((peer) => `${peer.name} ${twoPlaces(peer.ratio)}`).join(', ');
  return [
    row.name,
    twoPlaces(row.ratio),
    range(row),
    `${goal}${holds(row) ? '' : ' (missed)'}`,
    row.against ?? '',
    peers,
  ];
}

/** The rows as a Markdown table that also reads well in a terminal. */
function tableOf(rows) {
  const lines = [['case', 'ratio', 'spread', 'target', 'against', 'others'], ...rows.map(cellsOf)];
  const widths = lines[0].map((_, column) => Math.max(...lines.map((cells) => cells[column].length)));
  lines.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  return lines
    .map((cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`)
    .join('\n');
}

module.exports = { tableOf };
