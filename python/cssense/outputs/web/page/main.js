// Joins the parts of the page, and tells when the server has fallen silent.

import { get, repeat } from "./asking.js";
import { CallTable } from "./calls.js";
import { Waterfall } from "./chart.js";
import { $, write } from "./dom.js";
import { FrequencyTable } from "./frequencies.js";
import { showStatus } from "./status.js";
import { clock, duration } from "./words.js";

const STALE_SECONDS = 5;
let status = null, problem = null, heard = Date.now(), seenSince = Date.now();

function build() {
  const { clock: isClock } = status;
  let frequencies, calls;
  const waterfall = new Waterfall($("waterfall"), status, async (call) => {
    const row = call.suspect ? null : frequencies.rowOf(call);
    frequencies.mark(row);
    await calls.show(row, call);
    calls.reveal();
  });
  if (!status.listing) return;
  function choose(row) {
    frequencies.mark(row);
    calls.show(row);
    waterfall.showFrequency(row);
  }
  frequencies = new FrequencyTable($("frequencies"), isClock, choose);
  calls = new CallTable($("calls"), isClock, (call) => waterfall.showCall(call));
  $("all").addEventListener("click", () => choose(null));
  calls.suspects.addEventListener("change", () => waterfall.move({ suspects: calls.suspects.checked }));
}

// A hidden page asks nothing, so that time is no silence.
function showFreshness() {
  let text = "";
  if (!document.hidden && Date.now() - Math.max(heard, seenSince) > 1000 * STALE_SECONDS) {
    const reason = problem ?? "The program has stopped, or cannot be reached.";
    text = `There is no news since ${clock(heard / 1000)}. ${reason} Trying again…`;
  } else if (status?.stale) {
    text = `The program answers, but has measured nothing for ${duration(status.decision_age)}.`;
  }
  write($("stale"), text);
  $("stale").hidden = !text;
  document.body.classList.toggle("stale", Boolean(text));
  if (text) write($("link"), "stale", "bad");
  else if (status) write($("link"), status.finished ? "from the folder" : "live", status.finished ? "dim" : "good");
  document.title = text ? "stale · cssense" : "cssense";
}

history.replaceState(null, "", location.pathname); // a token in the link has become a cookie
document.addEventListener("visibilitychange", () => (seenSince = Date.now()));
repeat(1, async (signal) => {
  const before = status, kind = (each) => `${[each.finished, each.scan, each.listing, each.clock]}`;
  status = await get("status", {}, signal);
  [heard, problem] = [Date.now(), null];
  if (!before) build();
  else if (kind(before) !== kind(status)) location.reload(); // another kind of run now has this address
  showStatus(status);
  showFreshness();
}, (refusal) => (problem = refusal));
setInterval(showFreshness, 1000);
