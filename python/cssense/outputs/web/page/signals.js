// The list of signals, which a click on a heading sorts.

import { clock, fixed, megahertz } from "./words.js";

const MOST_ROWS = 200;
const KEYS = {
  start: (signal) => signal.start_time,
  length: (signal) => signal.end_time - signal.start_time,
  frequency: (signal) => signal.frequency,
  bandwidth: (signal) => signal.bandwidth,
  snr: (signal) => signal.snr_db,
  nodes: (signal) => signal.nodes,
  suspect: (signal) => signal.suspect,
};

export class SignalList {
  constructor(card) {
    Object.assign(this, { card, signals: [], key: "start", sign: -1 });
    this.suspects = card.querySelector("input");
    this.suspects.addEventListener("change", () => this.draw());
    for (const button of card.querySelectorAll("th button")) {
      button.addEventListener("click", () => {
        this.sign = button.value === this.key ? -this.sign : 1;
        this.key = button.value;
        this.draw();
      });
    }
  }

  // Takes the answer of api/signals.
  show({ listing, clock: isClock, signals }) {
    Object.assign(this, { signals, isClock });
    this.card.hidden = !listing;
    this.draw();
  }

  get shown() {
    return this.signals.filter((signal) => this.suspects.checked || !signal.suspect);
  }

  draw() {
    const value = KEYS[this.key], shown = this.shown;
    shown.sort((a, b) => this.sign * ((value(a) > value(b)) - (value(a) < value(b))));
    for (const button of this.card.querySelectorAll("th button")) {
      const order = button.value !== this.key ? "none" : this.sign > 0 ? "ascending" : "descending";
      button.parentElement.setAttribute("aria-sort", order);
    }
    this.card.querySelector("tbody").replaceChildren(...shown.slice(0, MOST_ROWS).map((signal) => this.row(signal)));
    const cut = shown.length > MOST_ROWS ? `The first ${MOST_ROWS} of the latest ${shown.length}. ` : "";
    const note = shown.length ? "A suspect may be the receiver's own, and has a dashed box." : "No signals yet.";
    this.card.querySelector(".readout").textContent = cut + note;
  }

  row(signal) {
    const row = Object.assign(document.createElement("tr"), { className: signal.suspect ? "dim" : "" });
    const length = KEYS.length(signal), isWide = signal.frequency == null;
    const cells = [
      this.isClock ? clock(signal.start_time) : `${fixed(signal.start_time, 3)} s`,
      fixed(length, length < 10 ? 3 : 0) + (signal.ongoing ? " and on" : ""),
      isWide ? "–" : megahertz(100 * Math.round(signal.frequency / 100)),
      isWide ? "–" : fixed(signal.bandwidth / 1000, 1),
      fixed(signal.snr_db, 1),
      signal.nodes.replaceAll(";", ", "),
      signal.suspect,
    ];
    row.append(...cells.map((textContent) => Object.assign(document.createElement("td"), { textContent })));
    return row;
  }
}
