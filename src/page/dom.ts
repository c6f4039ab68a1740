// Builds elements, and brings a part of the page up to date in place, so that focus and selected text survive a refresh.
// Senders' text only ever becomes text nodes and the values of attributes.

/** `false`, `null` and `undefined` stand for nothing, so that a child can hang on a condition. */
export type Child = Node | string | false | null | undefined;
/** An attribute that is `true` is set empty. `key` tells an element from its siblings when they come, go or move. */
export type Attributes = Record<string, string | boolean | null | undefined>;

export const byId = (id: string): HTMLElement => document.getElementById(id) as HTMLElement;

const nodesOf = (children: Child[]): Node[] =>
  children.flatMap((child) => (!child ? [] : typeof child === "string" ? new Text(child) : child));

/** A string in place of the attributes is the class. */
export function element(tag: string, attributes: string | Attributes, ...children: Child[]): HTMLElement {
  const made = document.createElement(tag);
  const all = typeof attributes === "string" ? { class: attributes || null } : attributes;
  for (const [name, value] of Object.entries(all)) {
    if (value === true || typeof value === "string")
      made.setAttribute(name === "key" ? "data-key" : name, value === true ? "" : value);
  }
  made.append(...nodesOf(children));
  return made;
}

/** A long name may break after each of its parts, and nowhere else. */
export const breakable = (name: string): Child[] =>
  name.split(/(?<=[:_./-])/).flatMap((part) => [part, element("wbr", "")]);

function isSelected(node: Node): boolean {
  const selection = getSelection();
  if (!selection || selection.isCollapsed) return false;
  const range = selection.getRangeAt(0);
  const endsBefore = range.endContainer === node && range.endOffset === 0;
  const startsAfter = node instanceof Text && range.startContainer === node && range.startOffset === node.length;
  return range.intersectsNode(node) && !endsBefore && !startsAfter;
}

/** Selected text stays as it is, and is marked as out of date. States and alerts never wait. */
function patchText(old: Text, wanted: string): void {
  if (old.data === wanted) return;
  const parent = old.parentElement as HTMLElement;
  if (isSelected(old) && !parent.closest("[role=status], [role=alert]")) parent.dataset.held = "";
  else old.data = wanted;
}

function patchElement(old: HTMLElement, wanted: HTMLElement): void {
  // Whether details are open is the reader's choice.
  for (const name of old.getAttributeNames())
    if (name !== "open" && !wanted.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  show(old, ...wanted.childNodes);
}

const kindOf = (node: Node): string => `${node.nodeName} ${(node as HTMLElement).dataset?.key ?? ""}`;

/**
 * Makes the parent's children like these. A child that is there already, with the same tag and key, is changed and not
 * replaced. So listeners belong on the parent, and whatever has an address is best a link.
 */
export function show(parent: HTMLElement | string, ...children: Child[]): void {
  const place = typeof parent === "string" ? byId(parent) : parent;
  delete place.dataset.held;
  const spare = new Map<string, ChildNode[]>();
  for (const old of place.childNodes) spare.get(kindOf(old))?.push(old) ?? spare.set(kindOf(old), [old]);
  const nodes = nodesOf(children).map((wanted) => {
    const old = spare.get(kindOf(wanted))?.shift();
    if (old instanceof Text) patchText(old, (wanted as Text).data);
    else if (old) patchElement(old as HTMLElement, wanted as HTMLElement);
    return old ?? wanted;
  });
  for (const left of [...spare.values()].flat()) left.remove();
  const focused = document.activeElement;
  let next = place.firstChild;
  for (const node of nodes) {
    // A node that is moved loses its selection for good, so those before it make way instead.
    if (node !== next && node.parentNode === place && isSelected(node)) {
      while (next !== node) {
        const passed = next as ChildNode;
        next = passed.nextSibling;
        passed.remove();
      }
    }
    if (node === next) next = next.nextSibling;
    else place.insertBefore(node, next);
  }
  if (focused !== document.activeElement) (focused as HTMLElement | null)?.focus({ preventScroll: true });
}
