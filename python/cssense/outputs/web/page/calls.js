// The calls of the chosen frequency or of all, the latest first, each with its recording.

import { get, repeat } from "./asking.js";
import { $, element, tableRow, write, writeChildren } from "./dom.js";
import { duration, fixed, measuredMegahertz, moment } from "./words.js";

const PAGE = 50;
const DOWNLOADS = { wav: "WAV", "sigmf-data": "IQ", "sigmf-meta": "meta" };
const SUSPECTS = {
  spur: "a steady tone, likely the receiver's own",
  mirror: "the mirror image of a strong signal",
  overload: "made by a strong signal in the receiver",
  impulse: "a click",
};

export class CallTable {
  constructor(card, isClock, onChoose) {
    Object.assign(this, { card, isClock, onChoose, frequency: null, chosen: null, calls: new Map(), most: PAGE });
    card.hidden = false;
    this.suspects = card.querySelector("input");
    this.suspects.addEventListener("change", () => this.show(this.frequency));
    $("older").addEventListener("click", () => this.older());
    this.ask = repeat(1, async (signal) => {
      const calls = await this.fetch({}, signal);
      for (const [number, call] of this.calls) if (call.ongoing) this.calls.delete(number);
      for (const call of calls) this.calls.set(call.call, call);
      if (this.most === PAGE) $("older").hidden = calls.length < PAGE;
      this.draw();
    });
  }

  async fetch(more, signal) {
    const { frequency, bandwidth } = this.frequency ?? {};
    return (await get("calls", { frequency, bandwidth, suspects: +this.suspects.checked, most: PAGE, ...more }, signal)).calls;
  }

  // `frequency` is a row of their table, or null for all.
  show(frequency, chosen = null) {
    Object.assign(this, { frequency, chosen, calls: new Map(), most: PAGE });
    const title = frequency ? `Calls on ${measuredMegahertz(frequency.frequency)} MHz ${frequency.name}` : "Latest calls";
    write(this.card.querySelector("h2"), title.trim());
    $("all").hidden = !frequency;
    return this.ask();
  }

  async older() {
    const { calls } = this, found = await this.fetch({ before: Math.min(...this.shown().map((call) => call.end_time)) });
    if (calls !== this.calls) return;
    for (const call of found) if (!calls.has(call.call)) calls.set(call.call, call);
    this.most += PAGE;
    $("older").hidden = found.length < PAGE;
    this.draw();
  }

  shown() {
    const latest = [...this.calls.values()].sort((a, b) => b.ongoing - a.ongoing || b.end_time - a.end_time).slice(0, this.most);
    this.calls.clear();
    for (const call of latest) this.calls.set(call.call, call);
    return latest;
  }

  draw() {
    const shown = this.shown();
    if (this.chosen && !this.calls.has(this.chosen.call)) shown.push(this.chosen);
    shown.sort((a, b) => b.ongoing - a.ongoing || b.start_time - a.start_time);
    writeChildren(this.card.querySelector("tbody"), shown, (call) => call.call, () => this.line(), (line, call) => this.fill(line, call));
    write(this.card.querySelector(".readout"), shown.length ? "Choose one to see it in the waterfall." : "No calls.");
  }

  reveal() {
    const line = this.card.querySelector(".chosen"), list = this.card.querySelector(".scroll");
    if (line) list.scrollTop = line.offsetTop - list.clientHeight / 2;
  }

  line() {
    const line = tableRow("", "text", "", "wide", "files");
    line.cells[0].append(element("button"));
    line.addEventListener("click", ({ target }) => {
      if (target.closest("a, audio")) return;
      this.chosen = line.call;
      this.draw();
      this.onChoose(line.call);
    });
    return line;
  }

  fill(line, call) {
    const length = duration(call.end_time - call.start_time), isChosen = call.call === this.chosen?.call;
    Object.assign(line, { call, title: `${call.bursts} burst${call.bursts > 1 ? "s" : ""}, heard by ${call.nodes.replaceAll(";", ", ")}` });
    write(line.cells[0].firstChild, moment(call.start_time, this.isClock));
    write(line.cells[1], (!this.frequency && call.name) || measuredMegahertz(call.frequency));
    write(line.cells[2], length, call.ongoing ? "good" : "");
    write(line.cells[3], `${fixed(call.snr_db, 0)} dB`);
    line.className = `${call.suspect ? "dim" : ""} ${isChosen ? "chosen" : ""}`;
    line.cells[0].firstChild.setAttribute("aria-pressed", isChosen);
    if (call.suspect) write(line.cells[4], SUSPECTS[call.suspect], "files note");
    else if (line.cells[4].dataset.shown !== `${[call.files, call.ongoing]}`) this.offer(line.cells[4], call);
  }

  offer(cell, { files, ongoing }) {
    cell.dataset.shown = [files, ongoing];
    cell.replaceChildren(ongoing ? "on now" : "");
    cell.className = ongoing ? "files good" : "files";
    for (const [ending, text] of Object.entries(DOWNLOADS)) {
      const name = files.find((each) => each.endsWith(ending)), address = `signals/${name}`;
      if (name && ending === "wav") cell.append(Object.assign(element("audio"), { controls: true, preload: "none", src: address }));
      if (name) cell.append(Object.assign(element("a", text), { href: address, download: name }));
    }
  }
}
