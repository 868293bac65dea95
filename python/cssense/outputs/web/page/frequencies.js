// The table of frequencies. A heading sorts it, and a row chooses that frequency.

import { get, repeat } from "./asking.js";
import { element, tableRow, write, writeChildren } from "./dom.js";
import { duration, fixed, measuredMegahertz, moment } from "./words.js";

const MOST_ROWS = 200;
const RISING_FIRST = ["frequency", "name"];

export class FrequencyTable {
  constructor(card, isClock, onChoose) {
    Object.assign(this, { card, isClock, onChoose, rows: [], key: "airtime", sign: -1, isSorted: false, chosen: null });
    card.hidden = false;
    this.search = card.querySelector("input");
    this.search.addEventListener("input", () => this.draw());
    for (const button of card.querySelectorAll("th button")) {
      button.addEventListener("click", () => {
        const isAgain = this.isSorted && button.value === this.key;
        this.sign = isAgain ? -this.sign : RISING_FIRST.includes(button.value) ? 1 : -1;
        Object.assign(this, { key: button.value, isSorted: true });
        this.draw();
      });
    }
    repeat(1, async (signal) => {
      this.rows = (await get("frequencies", {}, signal)).frequencies;
      this.draw();
    });
  }

  // The row that a call counts in.
  rowOf(call) {
    const distance = (row) => Math.abs(row.frequency - call.frequency);
    const widths = (row) => [row.bandwidth, call.bandwidth].sort((a, b) => a - b);
    const shared = this.rows.filter((row) => distance(row) <= widths(row)[0] / 2 && widths(row)[1] <= 4 * widths(row)[0]);
    return shared.sort((a, b) => distance(a) - distance(b))[0] ?? null;
  }

  mark(row) {
    this.chosen = row?.id;
    this.draw();
  }

  draw() {
    const { key, sign } = this, wanted = this.search.value.trim().toLowerCase();
    const found = this.rows.filter((row) => `${measuredMegahertz(row.frequency)} ${row.name}`.toLowerCase().includes(wanted));
    const order = key === "name" ? (a, b) => !a.name - !b.name || sign * a.name.localeCompare(b.name) : (a, b) => sign * (a[key] - b[key]);
    found.sort((a, b) => (this.isSorted ? 0 : b.ongoing - a.ongoing) || order(a, b));
    for (const button of this.card.querySelectorAll("th button")) {
      button.parentElement.setAttribute("aria-sort", button.value !== key ? "none" : sign > 0 ? "ascending" : "descending");
    }
    const body = this.card.querySelector("tbody");
    writeChildren(body, found.slice(0, MOST_ROWS), (row) => row.id, (row) => this.line(row.id), (line, row) => this.fill(line, row));
    const cut = found.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${found.length}. ` : "";
    write(this.card.querySelector(".readout"), this.rows.length ? `${cut}Choose one to see its calls.` : "Nothing has been heard.");
  }

  line(id) {
    const line = tableRow("", "text", "", "", "", "wide", "wide");
    line.cells[0].append(element("button"));
    line.addEventListener("click", () => this.onChoose(this.rows.find((row) => row.id === id)));
    return line;
  }

  fill(line, row) {
    const texts = [
      row.name,
      row.calls.toLocaleString(),
      duration(row.airtime),
      row.ongoing ? "on now" : moment(row.last_time, this.isClock),
      fixed(row.bandwidth / 1000, 1),
      `${fixed(row.snr_db, 0)} dB`,
    ];
    write(line.cells[0].firstChild, measuredMegahertz(row.frequency));
    texts.forEach((text, column) => write(line.cells[column + 1], text));
    line.cells[1].title = row.name;
    line.cells[4].classList.toggle("good", row.ongoing);
    line.cells[0].firstChild.setAttribute("aria-pressed", row.id === this.chosen);
    line.classList.toggle("chosen", row.id === this.chosen);
  }
}
