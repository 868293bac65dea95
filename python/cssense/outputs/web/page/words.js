// Numbers and times as the page writes them.

export const fixed = (value, digits) => (value == null ? "–" : value.toFixed(digits).replace("-", "−"));
export const percent = (share) => (share == null ? "unknown" : `${(100 * share).toFixed(1)}%`);
export const megahertz = (hertz) => `${Number((hertz / 1e6).toFixed(6))}`.replace("-", "−");

export function duration(seconds) {
  if (seconds < 100) return `${Math.round(seconds)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export const day = (time) => new Date(1000 * time).toLocaleDateString([], { month: "short", day: "numeric" });

export function clock(time, withSeconds = true) {
  const parts = { hour: "2-digit", minute: "2-digit", second: withSeconds ? "2-digit" : undefined, hourCycle: "h23" };
  return new Date(1000 * time).toLocaleTimeString([], parts);
}
