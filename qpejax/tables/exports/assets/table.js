// The lists under the graph. With them, the keyboard reaches all that the pointer does.

const kinds = new Map(Object.entries(record.kinds ?? {}));

const LINK_COLUMNS = [
  ["lag", (link) => asText(link.lag)],
  ["state", (link) => STATES[stateOf(link)]],
  // These are for the direction that the search chose.
  ["confidence", (link) => link.change !== REVERSED && !wasGiven(link) && chanceText(link.confidence)],
  ["strength", (link) => link.strength?.toFixed(2)],
  ["trend", (link) => link.change !== REVERSED && link.trend],
  ["slope", (link) => link.change !== REVERSED && asText(link.slope, 3)],
].filter(([, cell]) => links.some(cell));

function linkTable(shown, view) {
  if (!shown.length) return html("p", {}, "There is no link to show.");
  const rows = shown.map((link) => {
    const button = { id: `link-${link.index}`, class: "plain", click: () => view.choose(link) };
    const cells = [
      html("button", button, linkText(link)),
      ...LINK_COLUMNS.map(([, cell]) => cell(link)),
    ];
    return row(cells, { class: `${stateOf(link)} ${link === view.chosen ? "chosen" : ""}` });
  });
  return table(["link", ...LINK_COLUMNS.map(([title]) => title)], rows);
}

function columnList(view) {
  return record.names.map((name) => {
    const click = () => {
      view.showAround(name);
      byId("around").focus();
    };
    const kind = html("span", { class: "quiet" }, kinds.get(name));
    return html("li", {}, html("button", { class: "plain", click }, name), " ", kind);
  });
}

function statementText({ argument, entry }) {
  if (argument === "tiers") return entry.map((tier) => tier.join(", ")).join("; and later ");
  if (argument === "exogenous") return `nothing causes ${entry}`;
  if (argument === "outcomes") return `${entry} causes nothing`;
  const [cause, effect, lag] = entry;
  const when = lag == null ? "" : lag ? ` at lag ${lag}` : " within a step";
  return `${cause} → ${effect} is ${argument}${when}`;
}

function statementList(view) {
  const items = statements.map((statement, at) => {
    const button = { id: `statement-${at}`, class: "plain", click: () => view.toggle(statement) };
    return [
      html("span", { class: statement.withdrawn ? "withdrawn" : null }, statementText(statement)),
      " ",
      html("button", button, statement.withdrawn ? "Restore" : "Take back"),
    ];
  });
  const refusal = html("p", { id: "kept-back", role: "alert" });
  return [titledList("What you gave", items), refusal];
}
