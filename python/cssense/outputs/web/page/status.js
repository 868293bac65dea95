// What api/status tells: trouble, the state of the band, and the receivers.

import { $, element, tableRow, write, writeChildren, writeList } from "./dom.js";
import { clock, duration, fixed, megahertz, percent } from "./words.js";

const MOST_ROWS = 100;
const TONES = { sensing: "good", resting: "dim", starting: "warn", awaited: "warn" }; // any other state is bad

export function showStatus(status) {
  const { warnings, log } = status, more = status.warning_count - warnings.length;
  $("trouble").hidden = !warnings.length && !log.length;
  $("earlier").hidden = !log.length;
  writeList($("warnings"), more ? [...warnings, `and ${more} more`] : warnings);
  writeList($("log"), log.map((entry) => `${clock(entry.time)} ${entry.text}`));
  document.body.classList.toggle("scan", status.scan);
  if (status.finished) return;
  showNodes(status);
  if (!status.scan) showDecisions(status);
}

function showDecisions(status) {
  const { channels, occupied, nodes, freest } = status, lately = `the last ${duration(status.window)}`;
  const target = status.false_alarm_target ? ` · false-alarm target ${Number((100 * status.false_alarm_target).toPrecision(3))}%` : "";
  write($("about"), `${status.rule} rule · a decision every ${Number((1000 * status.slot_length).toPrecision(4))} ms${target}`);
  $("tiles").hidden = false;
  if (occupied == null || (channels && status.busy_channels == null)) write($("now"), "Unknown", "warn");
  else if (channels) write($("now"), `${status.busy_channels} busy`, status.busy_channels ? "busy" : "good");
  else write($("now"), occupied ? "Busy" : "Idle", occupied ? "busy" : "good");
  write($("now-note"), channels ? `of ${channels.toLocaleString()} channel${channels > 1 ? "s" : ""}` : "the whole band");
  write($("share-title"), channels ? "Freest channel" : "Occupancy");
  const share = channels ? freest[0]?.occupancy : status.occupancy;
  write($("share"), share == null ? "–" : channels ? `${megahertz(freest[0].frequency)} MHz` : percent(share));
  write($("share-note"), share == null ? "not known" : channels ? `${percent(share)} busy in ${lately}` : `over ${lately}`);
  const up = nodes.filter((node) => ["sensing", "resting"].includes(node.state)).length;
  write($("count"), `${up} of ${nodes.length}`, !up ? "bad" : up < nodes.length ? "warn" : "");
  $("ranks").hidden = !channels;
  for (const kind of ["freest", "busiest"]) writeChildren($(kind), status[kind], (each) => each.channel, rankedChannel, fillChannel);
}

function rankedChannel() {
  const item = element("li");
  item.append(element("span"), element("span"), element("div", "", "bar"));
  return item;
}

function fillChannel({ children: [name, share, bar] }, channel) {
  write(name, `${megahertz(channel.frequency)} MHz${channel.named ? ` ${channel.channel}` : ""}`);
  write(share, percent(channel.occupancy));
  bar.style.setProperty("--share", `${100 * channel.occupancy}%`);
}

function showNodes({ nodes }) {
  const wanted = $("find").value.toLowerCase(), tone = (node) => TONES[node.state] ?? "bad";
  const urgency = (node) => ["bad", "warn", "good", "dim"].indexOf(node.noise_status === "doubtful" ? "warn" : tone(node));
  const found = nodes.filter((node) => node.name.toLowerCase().includes(wanted));
  if (nodes.length > 8) found.sort((a, b) => urgency(a) - urgency(b));
  $("roster").hidden = false;
  $("find").hidden = nodes.length <= 8 && !wanted;
  const make = () => tableRow("text", "", "", "", "loop", "loop", "wide", "wide");
  writeChildren($("nodes"), found.slice(0, MOST_ROWS), (node) => node.name, make, ({ cells }, node) => {
    const doubtful = node.noise_status === "doubtful";
    write(cells[0], node.name);
    write(cells[1], node.state, `state ${tone(node)}`);
    write(cells[2], fixed(node.snr_db ?? node.peak_snr_db, 1));
    write(cells[3], fixed(node.noise_dbfs, 1) + (doubtful ? " ?" : ""), doubtful ? "warn" : "");
    write(cells[4], node.samples);
    write(cells[5], Number(node.gain.toPrecision(3)));
    write(cells[6], fixed(node.lag == null ? null : 1000 * node.lag, 0));
    write(cells[7], node.missed ?? "–");
  });
  const cut = found.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${found.length}, with those in trouble on top. ` : "";
  const best = found.some((node) => node.snr_db == null && node.peak_snr_db != null) ? "The SNR is that of the strongest signal of late." : "";
  write($("nodes-note"), cut + best);
}
