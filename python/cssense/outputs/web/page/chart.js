// The waterfall. It follows the present until it is paused, dragged or zoomed, and asks for what is then in view.

import { get, repeat } from "./asking.js";
import { $, write } from "./dom.js";
import { BOX, DIM, boxes, heatmap, timeLine } from "./traces.js";
import { megahertz } from "./words.js";

const MOST_BOXES = 500, NEAR_PIXELS = 12, LEAST_SECONDS = 0.01, LEAST_HERTZ = 1000;
const CONFIG = { displayModeBar: false, scrollZoom: true, responsive: true, doubleClick: false, showTips: false };
const AXIS = { gridcolor: "#273246", zeroline: false, automargin: true };

// Plotly knows no time zones, so it gets local times as text.
const toLocal = (time) => new Date(1000 * time - 60_000 * new Date(1000 * time).getTimezoneOffset()).toISOString().slice(0, -1);
const fromLocal = (text) => Date.parse(text.replace(" ", "T") + "T00:00:00".slice(Math.min(text.length - 10, 9))) / 1000;

const until = (picture, time) => ({ ...picture, edges: [...picture.edges.filter((edge) => edge < time), time].slice(0, picture.edges.length) });

export class Waterfall {
  // `status` is the server's first, and `onChoose` gets the call whose box was clicked.
  constructor(card, status, onChoose) {
    const { clock: isClock, finished: isOver, listing } = status;
    Object.assign(this, { card, isOver, listing, onChoose, plot: $("plot"), bands: [], calls: [], chosen: null, suspects: false });
    [this.toAxis, this.fromAxis, this.isClock] = isClock ? [toLocal, fromLocal, true] : [Number, Number, false];
    // `stop` is null while it follows the present, and `range` while it shows all of the band.
    Object.assign(this, { seconds: 60, stop: null, range: null, latest: null, isDragged: false });
    $("pause").hidden = $("colour").hidden = isOver;
    $("colour").value = status.scan ? "level" : "busy";
    this.listen();
    this.ask = repeat(1, (signal) => this.refresh(signal), (problem) => problem && write(card.querySelector(".readout"), problem));
  }

  listen() {
    const on = (id, kind, change) => $(id).addEventListener(kind, () => this.move(change()));
    const end = () => this.stop ?? this.latest;
    on("pause", "click", () => ({ stop: this.stop === null ? this.latest : null }));
    on("back", "click", () => ({ stop: end() - this.seconds / 2 }));
    on("on", "click", () => ({ stop: end() + this.seconds / 2 < this.latest ? end() + this.seconds / 2 : null }));
    on("period", "change", () => ({ seconds: +$("period").value }));
    on("in", "click", () => ({ range: this.zoomed(0.5) }));
    on("out", "click", () => ({ range: this.zoomed(2) }));
    on("band", "change", () => ({ range: null }));
    on("colour", "change", () => ({}));
    this.plot.addEventListener("pointerdown", (event) => Object.assign(this, { isDragged: true, pressed: event }));
    for (const kind of ["pointerup", "pointercancel"]) addEventListener(kind, (event) => this.released(event));
    this.plot.addEventListener("wheel", () => (this.wheeled = Date.now()), { passive: true });
  }

  move(change) {
    Object.assign(this, change, { hasMoved: true });
    this.seconds = Math.max(this.seconds, LEAST_SECONDS);
    $("pause").setAttribute("aria-pressed", this.stop !== null);
    write($("pause"), this.stop === null ? "Pause" : "Go live");
    $("period").value = [...$("period").options].find((option) => +option.value === Math.round(this.seconds))?.value ?? "";
    return this.ask();
  }

  get band() {
    return this.bands[$("band").selectedIndex] ?? this.bands[0] ?? null;
  }

  zoomed(factor) {
    const [low, high] = this.range ?? this.band ?? [0, 0], half = Math.max(factor * (high - low), LEAST_HERTZ) / 2;
    return this.band && 2 * half >= this.band[1] - this.band[0] ? null : [(low + high) / 2 - half, (low + high) / 2 + half];
  }

  around({ frequency, bandwidth }) {
    return frequency == null ? null : [frequency - 8 * bandwidth, frequency + 8 * bandwidth];
  }

  // `row` is of the table of frequencies, or null for all.
  showFrequency(row) {
    return this.move({ range: row && this.around(row), chosen: null });
  }

  showCall(call) {
    const seconds = Math.max(3 * (call.end_time - call.start_time), this.isClock ? 10 : 0);
    return this.move({ chosen: call, range: this.around(call), seconds, stop: (call.start_time + call.end_time + seconds) / 2 });
  }

  async refresh(signal) {
    const [low, high] = this.range ?? (this.bands.length > 1 ? this.band : []), isStill = this.isOver || this.stop !== null;
    if (isStill && this.latest !== null && !this.hasMoved && (this.isOver || this.stop < this.latest - 5)) return;
    const period = this.stop === null ? { from: -this.seconds } : { from: Math.max(this.stop - this.seconds, 0), to: this.stop };
    const live = this.isOver ? null : await get("waterfall", { ...period, low, high }, signal);
    if (this.latest === null && !(await this.begin(live, signal))) return this.draw(null, null, [Date.now() / 1000 - 60, Date.now() / 1000]);
    this.latest = live?.latest ?? this.latest;
    const stop = this.stop ?? this.latest, start = stop - this.seconds, minutes = { from: 60 * Math.floor(start / 60), to: 60 * Math.ceil(stop / 60) };
    const [past, found] = await Promise.all([
      this.isClock && !(live?.edges?.[0] <= start + live?.row_seconds) ? get("past", { ...minutes, low, high }, signal) : null,
      this.listing ? get("calls", { from: Math.floor(start), to: this.stop, suspects: +this.suspects, most: MOST_BOXES }, signal) : null,
    ]);
    this.calls = found?.calls ?? [];
    this.showBands(live?.bands ?? past?.bands ?? this.bands);
    if (!this.isDragged && !(Date.now() - this.wheeled < 300)) await this.draw(live, past, [start, stop]);
  }

  // Learns what there is to see. A finished run is shown whole.
  async begin(live, signal) {
    const known = live ?? (this.isClock ? await get("past", { from: 0, to: 0 }, signal) : await this.extentOfCalls(signal));
    if (!known) return false;
    this.showBands(known.bands);
    this.latest = known.latest;
    if (this.isOver) this.seconds = known.latest - known.earliest;
    else if (known.row_seconds > 1) this.seconds = 600;
    if (this.seconds !== 60 || this.bands.length > 1) setTimeout(() => this.move({}));
    return true;
  }

  async extentOfCalls(signal) {
    const rows = (await get("frequencies", {}, signal)).frequencies, most = (value) => Math.max(...rows.map(value));
    const band = [-most((row) => 4 * row.bandwidth - row.frequency), most((row) => row.frequency + 4 * row.bandwidth)];
    return rows.length ? { earliest: -most((row) => -row.first_time), latest: most((row) => row.last_time), bands: [band] } : null;
  }

  showBands(bands) {
    const texts = bands.map((ends) => `${ends.map((end) => megahertz(1e5 * Math.round(end / 1e5))).join(" to ")} MHz`);
    this.bands = bands;
    $("band").hidden = bands.length < 2;
    $("in").hidden = $("out").hidden = !bands.length;
    if (texts.join("") !== $("band").textContent) $("band").replaceChildren(...texts.map((text) => new Option(text)));
  }

  async draw(live, past, period) {
    const showsLevel = $("colour").value === "level" && Boolean(live?.edges), range = this.range ?? this.band, data = [];
    const trace = (picture, level, isLast) => (range ? heatmap(picture, level, this.toAxis, isLast) : timeLine(picture, level, this.toAxis));
    if (past?.edges && live?.edges) past = past.earliest > live.edges[0] - 60 ? null : until(past, live.edges[0]);
    if (past?.edges && (range || !showsLevel)) data.push(trace(past, false, !live?.edges));
    if (live?.edges) data.push(trace(live, showsLevel, true));
    if (range) {
      data.push(boxes(this.calls.filter((call) => call.suspect), this.toAxis, { color: DIM, width: 1, dash: "dot" }));
      data.push(boxes(this.calls.filter((call) => !call.suspect), this.toAxis, { color: BOX, width: 1 }));
      data.push(boxes(this.chosen ? [this.chosen] : [], this.toAxis, { color: "#fff", width: 3 }));
    }
    const amount = showsLevel ? { title: { text: "dB over the noise" } } : { title: { text: "% in use" }, range: [-3, 103] };
    const layout = {
      margin: { l: 10, r: 10, t: 6, b: 10 }, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "#23262d", showlegend: false,
      font: { color: DIM, family: "system-ui, sans-serif", size: 11 }, dragmode: "pan",
      xaxis: { ...AXIS, type: this.isClock ? "date" : "linear", range: period.map(this.toAxis), ticksuffix: this.isClock ? "" : " s", tickangle: 0 },
      yaxis: { ...AXIS, ...(range ? { title: { text: "MHz" }, range: range.map((end) => end / 1e6), exponentformat: "none" } : { ...amount, fixedrange: true }) },
    };
    const isFirst = !this.plot.data;
    await Plotly.react(this.plot, data, layout, CONFIG);
    if (isFirst) this.plot.on("plotly_relayout", (change) => Object.keys(change).some((key) => key.includes("range")) && this.dragged());
    this.hasMoved = false;
    write(this.card.querySelector(".readout"), this.caption(live, past));
  }

  caption(live, past) {
    if (this.latest === null) return this.isOver ? "Nothing was heard." : "Waiting for the first measurements…";
    const parts = ["Drag to look back, and turn the wheel to zoom."];
    if (past?.edges) parts.push(`${live?.edges ? "The older part" : "It"} shows how much of each minute or hour was in use.`);
    if (this.calls.length) parts.push(this.calls.length < MOST_BOXES ? "A box is a call." : `The latest ${MOST_BOXES} calls have a box; zoom in for the others.`);
    return [...parts, this.isClock ? "Grey was not measured." : "The spectrogram is in signals.png."].join(" ");
  }

  dragged() {
    const { xaxis, yaxis } = this.plot.layout, [start, stop] = xaxis.range.map(this.fromAxis);
    this.move({ stop, seconds: stop - start, range: this.band && yaxis.range.map((end) => 1e6 * end) });
  }

  // A press that has not moved is a click, which chooses the nearest box.
  released(event) {
    const { pressed, isDragged } = this, area = this.plot.querySelector(".nsewdrag")?.getBoundingClientRect();
    this.isDragged = false;
    if (!isDragged || !area || !this.band || Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > 4) return;
    const [start, stop] = this.plot.layout.xaxis.range.map(this.fromAxis), [low, high] = this.plot.layout.yaxis.range;
    const across = (time) => area.left + area.width * (time - start) / (stop - start) - event.clientX;
    const down = (hertz) => area.bottom - area.height * (hertz / 1e6 - low) / (high - low) - event.clientY;
    const distance = (call) => Math.hypot(
      Math.max(across(call.start_time), -across(call.end_time), 0),
      Math.max(down(call.frequency + call.bandwidth / 2), -down(call.frequency - call.bandwidth / 2), 0),
    );
    const [call] = this.calls.filter((each) => distance(each) < NEAR_PIXELS).sort((a, b) => distance(a) - distance(b) || a.bandwidth - b.bandwidth);
    if (!call) return;
    this.move({ chosen: call, stop });
    this.onChoose(call);
  }
}
