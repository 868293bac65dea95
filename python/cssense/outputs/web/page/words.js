// Numbers and times as the page writes them.

export const fixed = (value, digits) => (value == null ? "–" : value.toFixed(digits).replace("-", "−"));
export const percent = (share) => (share == null ? "unknown" : `${(100 * share).toFixed(1)}%`);
export const megahertz = (hertz) => `${Number((hertz / 1e6).toFixed(6))}`.replace("-", "−");
export const measuredMegahertz = (hertz) => fixed(hertz == null ? null : hertz / 1e6, 4);

export function duration(seconds) {
  if (seconds < 10) return `${Number(seconds.toPrecision(2))} s`;
  if (seconds < 100) return `${Math.round(seconds)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

const DAY = new Intl.DateTimeFormat([], { month: "short", day: "numeric" });
const CLOCK = new Intl.DateTimeFormat([], { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" });

export const clock = (time) => CLOCK.format(1000 * time);

// With the day unless that is today. Times that are no clock's count from the start of a recording.
export function moment(time, isClock) {
  if (!isClock) return `${time.toFixed(3)} s`;
  const day = DAY.format(1000 * time);
  return day === DAY.format() ? clock(time) : `${day} ${clock(time)}`;
}
