// Draws what api/waterfall gives: a waterfall over the occupancy of each channel, or for one channel a time line.

import { clock, day, fixed, megahertz, percent } from "./words.js";

const DIM = "#95a2b8", TEXT = "#e6ebf3", LINE = "#273246", BUSY = "#f5a03c", LEVEL = "#7cc0f8", SIGNAL = "#7dffb3";
const UNKNOWN = [43, 46, 53];
const IDLE_RAMP = [[15, 33, 62], [70, 150, 225]], BUSY_RAMP = [[214, 104, 24], [255, 226, 130]]; // weak to strong
const PARTLY = [150, 62, 132]; // between idle and busy, whose plain mixture would be as grey as unknown
const DAY = 86400;
const TIME_STEPS = [1, 5, 10, 15, 30, 60, 300, 600, 900, 1800, 3600, 10800, 21600, 43200, DAY, 2 * DAY, 5 * DAY, 10 * DAY];

const bytes = (text) => text && Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
const sheet = (width, height) => Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
const mix = (from, to, share) => from + (to - from) * share;

export class Chart {
  constructor(card) {
    this.card = card;
    this.signals = [];
    this.canvas = card.querySelector("canvas");
    this.readout = card.querySelector(".readout");
    this.pen = this.canvas.getContext("2d");
    this.show(null, "Loading…");
    new ResizeObserver(() => this.draw()).observe(this.canvas);
    for (const kind of ["pointermove", "pointerdown", "pointerleave"]) {
      this.canvas.addEventListener(kind, (event) => {
        const left = kind === "pointerleave" && event.pointerType === "mouse";
        this.pointer = left ? null : [event.offsetX, event.offsetY];
        this.describe();
      });
    }
  }

  // `otherwise` is written in place of a missing picture.
  show(picture, otherwise) {
    this.otherwise = otherwise;
    this.picture = picture && {
      ...picture, busy: bytes(picture.busy), level: bytes(picture.level),
      rows: picture.edges.length - 1, columns: picture.low.length,
    };
    if (picture) this.card.classList.toggle("single", picture.low.length === 1);
    this.draw();
  }

  draw() {
    const { canvas, pen, picture } = this, width = canvas.clientWidth, height = canvas.clientHeight;
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    pen.textBaseline = "middle";
    if (!picture) this.write(this.otherwise, width / 2, height / 2, "center", DIM, width);
    else if (picture.columns === 1) this.timeLine(width, height);
    else this.waterfall(width, height);
    this.describe();
  }

  write(text, x, y, align, colour = DIM, most = undefined) {
    Object.assign(this.pen, { textAlign: align, fillStyle: colour });
    this.pen.fillText(text, x, y, most);
  }

  fill(colour, ...box) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(...box);
  }

  decibels(code) {
    return this.picture.level_db[code];
  }

  // The level that gets the brightest colour, or the top of the axis.
  top(least, step) {
    const highest = this.decibels(this.picture.level.reduce((a, b) => Math.max(a, b), 0));
    return Math.max(least, step * Math.ceil(highest / step));
  }

  // Round times, each with its share of the way from the oldest edge to the newest.
  *times(most) {
    const { edges, level, clock: isClock } = this.picture, first = edges[0], span = edges.at(-1) - first;
    const step = TIME_STEPS.find((each) => span / each <= most && (level || each >= 60)) ?? 30 * DAY;
    const zone = isClock ? 60 * new Date(1000 * edges.at(-1)).getTimezoneOffset() : 0;
    for (let time = Math.ceil((first - zone) / step) * step + zone; time <= first + span; time += step) {
      const text = !isClock ? `${time} s` : step >= DAY ? day(time + DAY / 2) : clock(time, step < 60);
      const row = Math.max(edges.findIndex((edge) => edge >= time) - 1, 0); // rows at the ends may be shorter
      if (time >= 0) yield [(row + (time - edges[row]) / (edges[row + 1] - edges[row])) / (edges.length - 1), text];
    }
  }

  waterfall(width, height) {
    const { pen } = this, { rows, columns, busy, level, occupancy, names, low, high } = this.picture;
    const bars = Math.round(height / 6), lines = !Object.keys(names).length ? 0 : width < 500 ? 2 : 1;
    const x = 58, y = 6 + 12 * lines, w = width - x, h = height - y - bars - 34, each = w / columns;
    this.box = [x, y, w, h];
    // Where the screen has fewer pixels than there are columns, a pixel shows the highest, so no signal drops out.
    const across = Math.max(Math.min(columns, Math.floor(w * devicePixelRatio)), 1), image = new ImageData(across, rows);
    const top = level && this.top(10, 5);
    for (let row = 0; row < rows; row++) {
      for (let pixel = 0; pixel < across; pixel++) {
        let code = 0, strongest = 0;
        for (let column = Math.floor(pixel * columns / across); column < Math.floor((pixel + 1) * columns / across); column++) {
          code = Math.max(code, busy[row * columns + column]);
          if (level) strongest = Math.max(strongest, level[row * columns + column]);
        }
        const share = (code - 1) / 254, at = 4 * ((rows - 1 - row) * across + pixel);
        const strength = level ? Math.min(Math.max(this.decibels(strongest) / top + 0.1, 0), 1) : 0.1 + 0.5 * share;
        for (let k = 0; k < 3; k++) {
          const idle = mix(IDLE_RAMP[0][k], IDLE_RAMP[1][k], strength), used = mix(BUSY_RAMP[0][k], BUSY_RAMP[1][k], strength);
          image.data[at + k] = !code ? UNKNOWN[k] : share < 0.3 ? mix(idle, PARTLY[k], share / 0.3) : mix(PARTLY[k], used, (share - 0.3) / 0.7);
        }
        image.data[at + 3] = 255;
      }
    }
    // Rows that do not fit are averaged first, and then the columns are widened with sharp edges.
    const exact = sheet(across, rows), fitted = sheet(across, Math.min(rows, Math.round(h * devicePixelRatio)));
    exact.putImageData(image, 0, 0);
    fitted.imageSmoothingQuality = "high";
    fitted.drawImage(exact.canvas, 0, 0, across, fitted.canvas.height);
    pen.imageSmoothingEnabled = false;
    pen.drawImage(fitted.canvas, x, y, w, h);
    this.outlineSignals();
    for (const [share, text] of this.times(h / 36)) this.write(text, x - 6, y + h * (1 - share), "right");

    const base = y + h + 14 + bars, gap = each > 5 ? 1 : 0;
    for (const [at, text] of [[base - bars, "100%"], [base, "0%"]]) {
      this.fill(LINE, x, at, w, 1);
      this.write(text, x - 6, at, "right");
    }
    this.write("busy", x - 6, base - bars / 2, "right");
    occupancy.forEach((share, column) => {
      const tall = bars * (share ?? 1), colour = share == null ? `rgb(${UNKNOWN})` : BUSY;
      this.fill(colour, x + column * each + gap, base - tall, Math.max(each - 2 * gap, 1), tall);
    });
    this.write("MHz", x - 6 - 22, base + 13, "right");
    const stride = Math.ceil(84 / each);
    for (let column = Math.floor(stride / 2); column < columns; column += stride) {
      const at = x + (column + 0.5) * each;
      if (at > width - 28) break;
      this.fill(DIM, at, base, 1, 4);
      const unit = 10 ** Math.floor(Math.log10(high[column] - low[column] || 1)); // no finer than the column is wide
      this.write(megahertz(unit * Math.round((low[column] + high[column]) / 2 / unit)), at, base + 13, "center");
    }
    const taken = Array(lines).fill(0); // how far each line of names is filled
    for (const [column, name] of Object.entries(names)) {
      const half = Math.min(pen.measureText(name).width, 120) / 2, at = Math.min(x + (+column + 0.5) * each, width - half);
      const line = taken.findIndex((end) => end <= at - half);
      if (line < 0) continue;
      this.write(name, at, y - 9 - 12 * line, "center", TEXT, 120);
      taken[line] = at + half + 4;
    }
  }

  // A box is a little larger than its signal, so that it hides nothing.
  outlineSignals() {
    const { pen } = this, { edges, low, high, columns } = this.picture, [x, y, w, h] = this.box;
    const down = (time) => y + h * (edges.at(-1) - time) / (edges.at(-1) - edges[0]);
    const across = (hertz) => {
      const next = high.findIndex((each) => each >= hertz), column = next < 0 ? columns - 1 : Math.max(next, 1);
      const [before, after] = [column - 1, column].map((each) => (low[each] + high[each]) / 2);
      return x + w * (column - 0.5 + (hertz - before) / (after - before)) / columns;
    };
    pen.save();
    pen.beginPath();
    pen.rect(x, y, w, h);
    pen.clip();
    for (const { start_time, end_time, frequency, bandwidth, suspect } of this.signals) {
      const left = across(frequency - bandwidth / 2) - 2, top = down(end_time) - 2;
      pen.strokeStyle = suspect ? DIM : SIGNAL;
      pen.setLineDash(suspect ? [3, 4] : []);
      pen.strokeRect(left, top, across(frequency + bandwidth / 2) + 2 - left, down(start_time) + 2 - top);
    }
    pen.restore();
  }

  timeLine(width, height) {
    const { pen } = this, { rows, busy, level } = this.picture;
    const x = 46, y = 8, w = width - x, h = height - y - 24, each = w / rows, base = y + h;
    const bars = level ? Math.round(h / 3) : h, snap = (at) => Math.round(at * devicePixelRatio) / devicePixelRatio;
    this.box = [x, y, w, h];
    busy.forEach((code, row) => {
      const left = snap(x + row * each), wide = snap(x + (row + 1) * each) - left, tall = bars * (code - 1) / 254;
      this.fill(code ? "#163358" : `rgb(${UNKNOWN})`, left, base - bars, wide, bars);
      if (code) this.fill(BUSY, left, base - tall, wide, tall);
    });
    for (const [share, text] of [[0, "0%"], [0.5, "busy"], [1, "100%"]]) this.write(text, x - 6, base - bars * share, "right");
    for (const [share, text] of this.times(w / 70)) {
      this.fill(DIM, x + w * share, base, 1, 4);
      if (w * (1 - share) > 26) this.write(text, x + w * share, base + 14, "center");
    }
    if (!level) return;
    const top = this.top(2, 2), bottom = -top / 6, tall = h - bars - 12;
    const place = (value) => y + tall * (top - Math.max(value, bottom)) / (top - bottom);
    for (const value of [0, top / 2, top]) {
      this.fill(LINE, x, place(value), w, 1);
      this.write(`${value} dB`, x - 6, place(value), "right");
    }
    pen.beginPath();
    level.forEach((code, row) => {
      if (busy[row]) pen[busy[row - 1] ? "lineTo" : "moveTo"](x + (row + 0.5) * each, place(this.decibels(code)));
    });
    Object.assign(pen, { strokeStyle: LEVEL, lineWidth: 1.5, lineJoin: "round" });
    pen.stroke();
  }

  // Writes under the chart what the pointer is on, or else how to read it.
  describe() {
    this.readout.textContent = this.picture ? this.pointed() ?? this.caption() : "";
  }

  caption() {
    const { columns, merged, level, occupancy, edges } = this.picture;
    const period = `From ${[edges[0], edges.at(-1)].map((time) => `${day(time)} ${clock(time, false)}`).join(" to ")}`;
    if (columns === 1) {
      return level ? "The line is the level over the noise, at the node that hears most." : `${period}, busy ${percent(occupancy[0])} of the known time.`;
    }
    const pooled = merged > 1 ? ` A column shows the busiest of ${merged} channels${level ? ", and their highest level" : ""}.` : "";
    if (!level) return `${period}. Brighter is busier.${pooled}`;
    return `The newest is on top, and brighter is stronger.${pooled} Point at a channel for its figures.`;
  }

  pointed() {
    if (!this.pointer) return null;
    const { rows, columns, edges, busy, level, low, high, names, occupancy, clock: isClock } = this.picture;
    const [x, y, w, h] = this.box, across = (this.pointer[0] - x) / w, down = (this.pointer[1] - y) / h;
    if (across < 0 || across >= 1) return null;
    const column = Math.floor(across * columns), row = Math.floor((columns === 1 ? across : 1 - down) * rows), words = [];
    if (columns > 1) {
      const range = [...new Set([low[column], high[column]])].map(megahertz).join(" to ");
      words.push(`${range} MHz ${names[column] ?? ""}`, `occupancy ${percent(occupancy[column])}`);
    }
    if (row >= 0 && row < rows) {
      const time = edges[row], cell = row * columns + column;
      const when = !isClock ? `${time} s` : level ? clock(time) : `${day(time)} ${clock(time, false)}`;
      words.push(`at ${when} ${busy[cell] ? `${Math.round((busy[cell] - 1) / 2.54)}% busy` : "unknown"}`);
      const over = level && busy[cell] ? this.decibels(level[cell]) : null;
      if (over != null) words.push(`${fixed(over, over < 5 ? 1 : 0)} dB over the noise`);
    }
    return words.join(" · ");
  }
}
