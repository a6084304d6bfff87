// Elements and words. Strings only ever become text nodes, so no name is read as markup.

const data = JSON.parse(document.getElementById("data").textContent);
const record = data.record;

// A whole name with such letters, or else a run of them, as in a label or a shortened name.
const RTL_LETTER = "[\\u0590-\\u08ff\\ufb1d-\\ufdff\\ufe70-\\ufefc\\u202b\\u202e]";
const RTL_NAMES = [record.names ?? [], record.cause ?? [], record.outcome ?? []]
  .flat()
  .filter((name) => name.match(RTL_LETTER))
  .sort((a, b) => b.length - a.length)
  .map((name) => name.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"));
const RIGHT_TO_LEFT = new RegExp(
  `(${[...RTL_NAMES, `${RTL_LETTER}(?:[ \\d_…]*${RTL_LETTER})*`].join("|")})`,
);

function byId(id) {
  return document.getElementById(id);
}

function filled(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(key, value);
    else if (value != null) node.setAttribute(key, value);
  }
  return fill(node, children);
}

// Children may be nested in arrays. Null and false are left out.
function fill(node, ...children) {
  const kept = children.flat(Infinity).filter((child) => child != null && child !== false);
  node.replaceChildren(...kept.flatMap((child) => withNamesIsolated(child, node)));
  return node;
}

// Between two right-to-left names, a browser would draw the arrow from the effect to the cause.
function withNamesIsolated(child, parent) {
  if (typeof child !== "string" || parent.localName === "option") return [child];
  return child.split(RIGHT_TO_LEFT).map((part, at) => {
    if (at % 2 === 0) return part;
    // A tooltip holds no element. Elsewhere, no character is added that could be copied.
    if (parent.localName === "title") return `\u2068${part}\u2069`;
    const isolate = parent instanceof SVGElement ? svg("tspan", { class: "name" }) : html("bdi");
    isolate.textContent = part;
    return isolate;
  });
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function table(titles, rows) {
  const head = html(
    "tr",
    {},
    titles.map((title) => html("th", { scope: "col" }, title)),
  );
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows));
}

function row(cells, attributes = {}) {
  return html(
    "tr",
    attributes,
    cells.map((cell) => html("td", {}, cell)),
  );
}

function bullets(items) {
  return html(
    "ul",
    {},
    items.map((item) => html("li", {}, item)),
  );
}

// A heading and its list, or nothing if the list is empty.
function titledList(title, items) {
  return items.length ? [html("h2", {}, title), bullets(items)] : [];
}

// A label as it is, or a number to so many digits. An unknown is blank.
function asText(value, digits = 12) {
  if (Array.isArray(value)) return `(${value.map((each) => asText(each, digits)).join(", ")})`;
  if (typeof value !== "number") return String(value ?? "");
  const rounded = Number(value.toPrecision(digits));
  return rounded && Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

// At most so many letters. Of a text that begins like one of the others, they show what differs.
function clipped(text, most, others = []) {
  const letters = [...text];
  if (letters.length <= most) return text;
  const alike = others.filter((other) => other !== text).map((other) => [...other]);
  const shared = Math.max(0, ...alike.map((o) => letters.findIndex((l, at) => l !== o[at])));
  const isStart = alike.some((other) => letters.every((letter, at) => letter === other[at]));
  const cut = (kept, room) => (kept.length > room ? [...kept.slice(0, room - 1), "…"] : kept);
  if (shared < most - 4 && !isStart) return cut(letters, most).join("");
  const head = Math.floor(most / 3);
  const room = most - head - 1;
  const from = Math.min(isStart ? Infinity : shared - Math.floor(room / 3), letters.length - room);
  return [...letters.slice(0, head), "…", ...cut(letters.slice(from), room)].join("");
}
