// Elements and words. Strings only ever become text nodes, so no name is read as markup.

const data = JSON.parse(document.getElementById("data").textContent);
const record = data.record;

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
  node.replaceChildren(...children.flat(Infinity).filter((c) => c != null && c !== false));
  return node;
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

function clipped(text, most) {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
}
