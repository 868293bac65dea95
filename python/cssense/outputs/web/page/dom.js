// Writes into the page only what has changed, so that selected text, the focus and a player all stay.
// All that comes from the server is set as text.

export const $ = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function write(target, text, className) {
  if (target.textContent !== `${text}`) target.textContent = text;
  if (className !== undefined && target.className !== className) target.className = className;
}

export function writeList(list, texts) {
  if (texts.join("") !== list.textContent) list.replaceChildren(...texts.map((text) => element("li", text)));
}

// Moving an element would end its selection, focus or sound, so the others move around it.
function isInUse(child) {
  const selection = getSelection(), isSelected = !selection.isCollapsed && selection.containsNode(child, true);
  return isSelected || child.contains(document.activeElement) || child.querySelector("audio")?.paused === false;
}

// Gives `parent` a child for each of `items`, in their order. `make` gives a new one, and `fill` writes into it.
export function writeChildren(parent, items, keyOf, make, fill) {
  const old = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const children = items.map((item) => {
    const key = `${keyOf(item)}`, child = old.get(key) ?? make(item);
    old.delete(key);
    child.dataset.key = key;
    fill(child, item);
    return child;
  });
  for (const child of old.values()) if (!isInUse(child)) child.remove();
  let next = null;
  for (const child of children.reverse()) {
    if (!child.parentNode || (child.nextSibling !== next && !isInUse(child))) parent.insertBefore(child, next);
    next = child;
  }
}

export function tableRow(...classNames) {
  const row = element("tr");
  row.append(...classNames.map((className) => element("td", "", className)));
  return row;
}
