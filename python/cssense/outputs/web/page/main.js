// Asks the center for news, and writes them into the page. All that comes from the center is set as text.

import { Chart } from "./chart.js";
import { SignalList } from "./signals.js";
import { clock, duration, fixed, megahertz, percent } from "./words.js";

const STALE_SECONDS = 5, MOST_ROWS = 100;
const TONES = { sensing: "good", resting: "dim", starting: "warn", awaited: "warn" }; // any other state is bad
const $ = (id) => document.getElementById(id);
const live = new Chart($("live")), past = new Chart($("history")), signals = new SignalList($("signals"));
const heard = { status: Date.now(), live: Date.now() }, problems = {};
let status = null, period = "hour";

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function set(id, text, className) {
  if ($(id).textContent !== text) $(id).textContent = text;
  if (className !== undefined) $(id).className = className;
}

// Rewrites a list only when it has changed, so that text in it can be selected.
function list(id, texts) {
  if (texts.join("") !== $(id).textContent) $(id).replaceChildren(...texts.map((text) => element("li", text)));
}

// Fetches `address()` again and again, one request at a time, whatever fails. What it returns asks anew at once.
function follow(address, seconds, patience, show, fail) {
  let timer, current;
  async function ask() {
    clearTimeout(timer);
    current?.abort();
    if (document.hidden) return;
    const own = (current = new AbortController()), limit = setTimeout(() => own.abort(), 1000 * patience);
    let pause = seconds;
    try {
      const answer = await fetch(address(), { signal: own.signal });
      if (answer.ok) show(await answer.json());
      else fail(await answer.text());
    } catch {
      if (own === current) fail(null);
      pause = 1;
    }
    clearTimeout(limit);
    if (own === current) timer = setTimeout(ask, 1000 * pause);
  }
  document.addEventListener("visibilitychange", ask);
  ask();
  return ask;
}

function showFreshness() {
  const since = Math.min(heard.status, heard.live), silence = (Date.now() - since) / 1000;
  let text = "";
  if (silence > STALE_SECONDS) {
    const reason = problems.status ?? problems.live ?? "The center does not answer.";
    text = `Stale: no news since ${clock(since / 1000)}, ${duration(silence)} ago. ${reason} Trying again…`;
  } else if (status?.stale) {
    text = `Stale: the center answers, but has decided nothing for ${duration(status.decision_age)}.`;
  }
  set("stale", text);
  $("stale").hidden = !text;
  document.body.classList.toggle("stale", Boolean(text));
  if (text || status) set("link", text ? "stale" : "live", text ? "bad" : "good");
  document.title = text && !document.hidden ? "stale · cssense" : "cssense";
}

function showStatus() {
  const { channels, occupied, nodes, warnings, log, freest } = status, lately = `the last ${duration(status.window)}`;
  const target = status.false_alarm_target ? ` · false-alarm target ${Number((100 * status.false_alarm_target).toPrecision(3))}%` : "";
  set("about", `${status.rule} rule · slots of ${Number((1000 * status.slot_length).toPrecision(4))} ms${target}`);
  document.body.classList.toggle("channels", Boolean(channels));
  if (occupied == null || (channels && status.busy_channels == null)) set("now", "Unknown", "warn");
  else if (channels) set("now", `${status.busy_channels} busy`, status.busy_channels ? "busy" : "good");
  else set("now", occupied ? "Busy" : "Idle", occupied ? "busy" : "good");
  set("now-note", channels ? `of ${channels.toLocaleString()} channel${channels > 1 ? "s" : ""}` : "the whole band");
  set("share-title", channels ? "Freest channel" : "Occupancy");
  const share = channels ? freest[0]?.occupancy : status.occupancy;
  set("share", share == null ? "–" : channels ? `${megahertz(freest[0].frequency)} MHz` : percent(share));
  set("share-note", share == null ? "not known" : channels ? `${percent(share)} busy in ${duration(status.window)}` : `over ${lately}`);
  const up = nodes.filter((node) => ["sensing", "resting"].includes(node.state)).length;
  set("count", `${up} of ${nodes.length}`, !up ? "bad" : up < nodes.length ? "warn" : "");
  set("count-note", "are reporting");
  set("alarm", warnings.length ? `${status.warning_count}` : "None", warnings.length ? "warn" : log.length ? "" : "good");
  set("alarm-note", warnings.length ? "listed below" : log.length ? "now; earlier ones are below" : "at present");
  $("trouble").hidden = !warnings.length && !log.length;
  $("earlier").hidden = !log.length;
  const more = status.warning_count - warnings.length;
  list("warnings", more ? [...warnings, `and ${more} more`] : warnings);
  list("log", log.map((entry) => `${clock(entry.time)} ${entry.text}`));
  $("ranks").hidden = !channels;
  for (const kind of ["freest", "busiest"]) $(kind).replaceChildren(...status[kind].map(rankedChannel));
  showNodes();
}

function rankedChannel(channel) {
  const item = element("li", ""), name = element("span", `${megahertz(channel.frequency)} MHz `), bar = element("div", "", "bar");
  if (channel.named) name.append(element("bdi", channel.channel, "dim"));
  bar.style.setProperty("--share", `${100 * channel.occupancy}%`);
  item.append(name, element("span", percent(channel.occupancy)), bar);
  return item;
}

function showNodes() {
  const wanted = $("find").value.toLowerCase(), tone = (node) => TONES[node.state] ?? "bad";
  const urgency = (node) => ["bad", "warn", "good", "dim"].indexOf(node.noise_status === "doubtful" ? "warn" : tone(node));
  const found = status.nodes.filter((node) => node.name.toLowerCase().includes(wanted));
  if (status.nodes.length > 8) found.sort((a, b) => urgency(a) - urgency(b));
  $("find").hidden = status.nodes.length <= 8 && !wanted;
  $("nodes").replaceChildren(...found.slice(0, MOST_ROWS).map((node) => {
    const row = element("tr", ""), doubtful = node.noise_status === "doubtful";
    row.append(
      element("td", node.name),
      element("td", node.state, `state ${tone(node)}`),
      element("td", fixed(node.snr_db ?? node.peak_snr_db, 1)),
      element("td", fixed(node.noise_dbfs, 1) + (doubtful ? " ?" : ""), doubtful ? "warn" : ""),
      element("td", node.samples),
      element("td", Number(node.gain.toPrecision(3))),
      element("td", fixed(node.lag == null ? null : 1000 * node.lag, 0), "wide"),
      element("td", node.missed ?? "–", "wide"),
    );
    return row;
  }));
  const cut = found.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${found.length}, with those in trouble on top. ` : "";
  const best = found.some((node) => node.snr_db == null && node.peak_snr_db != null) ? " The SNR is that of the strongest signal of late." : "";
  set("nodes-note", `${cut}κ is the samples that a node takes in a slot, and g the gain of its reports.${best}`);
}

function showParts(parts) {
  const texts = ["All channels", ...parts.map((ends) => `${ends.map(megahertz).join(" to ")} MHz`)], chosen = $("part").value;
  $("part").hidden = parts.length < 2;
  if (texts.join("") === $("part").textContent) return;
  $("part").replaceChildren(...texts.map((text, index) => new Option(text, index ? index - 1 : "")));
  $("part").value = chosen < parts.length ? chosen : "";
}

function news(source, problem) {
  problems[source] = problem;
  if (problem === undefined) heard[source] = Date.now();
  showFreshness();
}

history.replaceState(null, "", location.pathname); // a token in the link has become a cookie
const waterfall = (of) => `api/waterfall?period=${of}&part=${$("part").value}`;
follow(() => "api/status", 1, 10, (answer) => {
  status = answer;
  showStatus();
  news("status");
}, (problem) => news("status", problem));
const askLive = follow(() => waterfall("live"), 0.5, 10, (picture) => {
  live.show(picture, "Waiting for the first decisions…");
  if (picture) showParts(picture.parts);
  news("live");
}, (problem) => news("live", problem));
follow(() => "api/signals", 1, 10, (answer) => {
  signals.show(answer);
  live.signals = signals.shown;
}, () => {}); // the status tells when the center is silent
const askPast = follow(() => waterfall(period), 10, 60, (picture) => {
  past.show(picture, "Nothing is kept of this period yet.");
}, (problem) => problem && past.show(null, problem));

setInterval(showFreshness, 1000);
$("find").addEventListener("input", showNodes);
$("part").addEventListener("change", () => [askLive, askPast].forEach((ask) => ask()));
const tabs = document.querySelectorAll(".tabs button");
for (const tab of tabs) {
  tab.addEventListener("click", () => {
    for (const each of tabs) each.setAttribute("aria-pressed", each === tab);
    period = tab.value;
    past.show(null, "Loading…");
    askPast();
  });
}
