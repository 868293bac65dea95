// Asks the server, one request at a time for each job, whatever fails.

const PATIENCE_SECONDS = 30;

// Throws an Error with the server's words if it refuses.
export async function get(route, values, signal) {
  const query = new URLSearchParams(Object.entries(values).filter(([, value]) => Number.isFinite(value)));
  const answer = await fetch(`api/${route}?${query}`, { signal });
  if (!answer.ok) throw new Error(await answer.text(), { cause: "refused" });
  return answer.json();
}

// Runs `job` again and again while the page is seen. What it returns runs it anew at once.
export function repeat(seconds, job, fail = () => {}) {
  let timer, current;
  async function run() {
    clearTimeout(timer);
    current?.abort();
    if (document.hidden) return;
    const own = (current = new AbortController()), limit = setTimeout(() => own.abort(), 1000 * PATIENCE_SECONDS);
    try {
      await job(own.signal);
    } catch (error) {
      if (own === current) fail(error.cause === "refused" ? error.message : null);
    }
    clearTimeout(limit);
    if (own === current) timer = setTimeout(run, 1000 * seconds);
  }
  document.addEventListener("visibilitychange", run);
  timer = setTimeout(run);
  return run;
}
