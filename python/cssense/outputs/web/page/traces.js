// From the server's pictures and calls to what Plotly draws. Time runs to the right, and frequency up.

const COLOURS = [[0, "#0f2140"], [0.25, "#2b62a8"], [0.5, "#963e84"], [0.75, "#f08a2c"], [1, "#ffeda0"]];
export const BOX = "#7dffb3", DIM = "#95a2b8";

const bytes = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));

// value(row, column), or null where it is unknown.
function reader(picture, showsLevel) {
  const busy = bytes(picture.busy), level = showsLevel && bytes(picture.level), columns = picture.low.length;
  return (row, column) => {
    const cell = row * columns + column;
    return !busy[cell] ? null : level ? picture.level_db[level[cell]] : Math.round((busy[cell] - 1) / 0.254) / 10;
  };
}

export function heatmap(picture, showsLevel, toAxis, hasScale) {
  const value = reader(picture, showsLevel), { edges, low, high } = picture, y = [low[0] / 1e6], z = [];
  let top = 10;
  low.forEach((bottom, column) => {
    if (bottom / 1e6 - y.at(-1) > (high[column] - bottom) / 2e6) { // a gap between channels
      y.push(bottom / 1e6);
      z.push(edges.slice(1).map(() => null));
    }
    y.push(Math.max(high[column] / 1e6, y.at(-1) + 1e-9));
    z.push(edges.slice(1).map((_, row) => value(row, column)));
    top = Math.max(top, ...z.at(-1));
  });
  const unit = showsLevel ? " dB" : "%";
  // A small share of a long time must show too.
  const colorscale = showsLevel ? COLOURS : COLOURS.map(([share, colour]) => [share ** 2, colour]);
  return {
    type: "heatmap", x: edges.map(toAxis), y, z, colorscale, zmin: 0, zmax: showsLevel ? 10 * Math.ceil(top / 10) : 100,
    showscale: hasScale, colorbar: { thickness: 8, xpad: 4, outlinewidth: 0, ticksuffix: unit }, hoverongaps: false,
    hovertemplate: `%{y:.4f} MHz, %{x}<br>%{z:.0f}${showsLevel ? " dB over the noise" : "% in use"}<extra></extra>`,
  };
}

// For a run that senses the whole band.
export function timeLine(picture, showsLevel, toAxis) {
  const value = reader(picture, showsLevel), y = picture.edges.slice(1).map((_, row) => value(row, 0));
  return {
    type: "scatter", mode: "lines", x: picture.edges.map(toAxis), y: [...y, y.at(-1)], hoverinfo: "x+y",
    line: { shape: "hv", width: 1.5, color: showsLevel ? "#7cc0f8" : "#f5a03c" },
  };
}

export function boxes(calls, toAxis, line) {
  const x = [], y = [];
  for (const { start_time: start, end_time: end, frequency, bandwidth } of calls.filter((call) => call.frequency != null)) {
    const [low, high] = [-1, 1].map((side) => (frequency + side * bandwidth / 2) / 1e6);
    x.push(...[start, end, end, start, start].map(toAxis), null);
    y.push(low, low, high, high, low, null);
  }
  return { type: "scatter", mode: "lines", x, y, line: { simplify: false, ...line }, hoverinfo: "skip" };
}
