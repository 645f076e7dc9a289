// Pages describe what they show, and `render` changes only the DOM that differs. So an update
// leaves focus, selection, scroll positions and typed text alone. A string is always text.

export type View = Tag | string | false | null | undefined | readonly View[];

export interface Props {
  /** Tells siblings apart, so that an element never comes to stand for another job or button. */
  readonly key?: string;
  readonly onclick?: () => void;
  readonly onchange?: (event: Event) => void;
  readonly onsubmit?: (event: Event) => void;
  readonly [attribute: string]: string | number | boolean | undefined | ((event: Event) => void);
}

interface Tag {
  readonly name: string;
  readonly props: Props;
  readonly children: View;
}

const SVG_TAGS = new Set(["svg", "path", "rect", "title"]);
const rendered = new WeakMap<Node, { identity: string; props: Props }>();

export function h(name: string, props: Props = {}, ...children: View[]): Tag {
  return { name, props, children };
}

export function render(parent: Element, view: View): void {
  const existing = new Map([...parent.childNodes].map((node) => [identityOf(node), node]));
  const nodes = identify(view, "").map(([identity, item]) => {
    const node = existing.get(identity) ?? create(item);
    existing.delete(identity);
    update(node, item, identity);
    return node;
  });

  // Removals come first, so that what stays need not move: moving an element takes its focus.
  const wanted = new Set(nodes);
  for (const node of [...parent.childNodes]) if (!wanted.has(node)) node.remove();
  let place = parent.firstChild;
  for (const node of nodes) {
    if (node === place) place = node.nextSibling;
    else parent.insertBefore(node, place);
  }
}

const identityOf = (node: Node): string | undefined => rendered.get(node)?.identity;

/** Without a key, an item is known by its position, in which absent siblings count too. */
function identify(view: View, position: string): [string, Tag | string][] {
  if (!view) return [];
  if (typeof view === "string") return [[position, view]];
  if ("name" in view) {
    const { key } = view.props;
    return [[key === undefined ? `${view.name} at ${position}` : `${view.name} for ${key}`, view]];
  }
  return view.flatMap((item, index) => identify(item, `${position}.${index}`));
}

function create(item: Tag | string): ChildNode {
  if (typeof item === "string") return document.createTextNode(item);
  return SVG_TAGS.has(item.name)
    ? document.createElementNS("http://www.w3.org/2000/svg", item.name)
    : document.createElement(item.name);
}

function update(node: ChildNode, item: Tag | string, identity: string): void {
  const before = rendered.get(node)?.props ?? {};
  const props = typeof item === "string" ? {} : item.props;
  rendered.set(node, { identity, props });
  if (typeof item === "string") {
    if (node.nodeValue !== item) node.nodeValue = item;
    return;
  }
  for (const name of Object.keys({ ...before, ...props })) {
    if (name !== "key" && props[name] !== before[name]) setProp(node as Element, name, props[name]);
  }
  render(node as Element, item.children);
}

function setProp(element: Element, name: string, value: Props[string]): void {
  if (name.startsWith("on") || typeof value === "function") Reflect.set(element, name, value);
  else if (value === undefined || value === false) element.removeAttribute(name);
  else element.setAttribute(name, value === true ? "" : String(value));
}

/** One of the fixed elements of index.html. */
export function byId(id: string): HTMLElement {
  const element = document.getElementById(id);
  if (element === null) throw new Error(`index.html has no #${id}`);
  return element;
}
