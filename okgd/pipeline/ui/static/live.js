// Fetches the page again every few seconds, and changes only what differs. So the reader keeps their scroll position,
// their selection, what they have unfolded and what they have typed.

const EVERY_MS = 3000;
const TIMEOUT_MS = 15000;

function isSelected(node) {
  const selection = getSelection();
  return !selection.isCollapsed && selection.containsNode(node, true);
}

function updateAttributes(shown, fresh) {
  for (const name of new Set([...shown.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === shown.getAttribute(name)) continue;
    if (value === null) shown.removeAttribute(name);
    else shown.setAttribute(name, value);
  }
}

// A child is paired by its id if it has one, and otherwise with the next of its kind.
function updateChildren(shown, fresh) {
  const keyOf = (node) => `${node.nodeName} ${node.id ?? ""}`;
  const unpaired = new Map();
  for (const child of shown.childNodes) {
    if (!unpaired.has(keyOf(child))) unpaired.set(keyOf(child), []);
    unpaired.get(keyOf(child)).push(child);
  }
  const children = [...fresh.childNodes].map((child) => {
    const paired = unpaired.get(keyOf(child))?.shift();
    if (paired) update(paired, child);
    return paired ?? child;
  });
  for (const child of [...unpaired.values()].flat()) child.remove();

  // Moving a node would end its selection or its focus, so the others move around such a node.
  const fixed = new Set(children.filter((child) => isSelected(child) || child.contains(document.activeElement)));
  const passed = new Set();
  let next = shown.firstChild;
  for (const child of children) {
    if (child === next || (fixed.has(child) && !passed.has(child))) {
      for (; next !== child; next = next.nextSibling) passed.add(next);
      next = child.nextSibling;
    } else {
      shown.insertBefore(child, next);
    }
  }
}

function update(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (shown.nodeType === Node.ELEMENT_NODE) {
    updateAttributes(shown, fresh);
    updateChildren(shown, fresh);
  } else if (!isSelected(shown)) {
    shown.data = fresh.data;
  }
}

async function refresh() {
  const offline = document.getElementById("offline");
  try {
    const answer = await fetch(location.href, { cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS) });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const fresh = page.getElementById("live");
    if (!fresh) throw new Error(`the answer, with status ${answer.status}, is not a page of okgd`);
    update(document.getElementById("live"), fresh);
    document.title = page.title;
    offline.hidden = true;
  } catch (error) {
    console.warn(error);
    offline.hidden = false;
  }
}

async function keepRefreshing() {
  for (;;) {
    await new Promise((wake) => {
      setTimeout(wake, EVERY_MS);
      document.onvisibilitychange = wake;
    });
    if (!document.hidden) await refresh();
  }
}

keepRefreshing();
