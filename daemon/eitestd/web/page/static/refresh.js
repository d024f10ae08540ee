// Fetches this page again and swaps in the parts marked data-live. The search box is in none of them.
const PERIOD_MS = 3000;
const TIMEOUT_MS = 15000;

function swap(old, fresh) {
  const selection = getSelection();
  if (!fresh || old.isEqualNode(fresh) || (!selection.isCollapsed && selection.containsNode(old, true))) return;
  const focused = document.activeElement;
  const twins = (part) => [...part.querySelectorAll("a")].filter((link) => link.href === focused.href);
  const place = twins(old).indexOf(focused);
  const position = [scrollX, scrollY];
  old.replaceWith(fresh);
  twins(fresh)[place]?.focus({ preventScroll: true });
  scrollTo(...position);
}

async function refresh() {
  // Not location.href: fetch refuses an address that holds a password.
  const address = location.origin + location.pathname + location.search;
  const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!fresh.querySelector("[data-live]")) throw new Error("a proxy answered in the daemon's place");
  document.title = fresh.title;
  for (const part of document.querySelectorAll("[data-live]")) swap(part, fresh.getElementById(part.id));
}

for (;;) {
  await new Promise((resolve) => setTimeout(resolve, PERIOD_MS));
  if (!document.hidden) document.getElementById("offline").hidden = await refresh().then(() => true, () => false);
}
