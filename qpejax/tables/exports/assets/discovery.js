// The page of a graph: what is in view, and what each control does.

const viewport = new Viewport(byId("graph"));
const strongestFirst = [...links].sort((a, b) => (b.strength ?? 0) - (a.strength ?? 0));

const view = {
  around: null,
  chosen: null,

  // The slider never hides a link that the user has changed.
  shownLinks(least = Number(byId("least").value)) {
    return strongestFirst
      .filter((link) => this.around === null || ends(link).includes(this.around))
      .filter((link) => link.change || (link.strength ?? 1) >= least);
  },

  sceneOf(shown) {
    return this.around === null ? wholeScene(shown) : neighbourhoodScene(this.around, shown);
  },

  draw() {
    const shown = this.shownLinks();
    const scene = this.sceneOf(shown);
    fill(byId("drawing"), drawScene(scene, this));
    fill(byId("key"), keyTo(scene));
    fill(byId("least-shown"), Number(byId("least").value).toFixed(2));
    fill(byId("shown"), `${shown.length} of ${links.length}`);
    fill(byId("links"), linkTable(shown, this));
    fill(byId("details"), linkDetails(this.chosen, this));
    fill(byId("call"), pythonCall(currentKnowledge()));
    fill(byId("copied"));
    fill(byId("given"), statementList(this));
    fill(byId("summary"), summary());
    byId("saving").hidden = !hasChanges();
  },

  fit(least = LEGIBLE_ZOOM) {
    viewport.fit(boxAround(this.sceneOf(this.shownLinks(0))), least);
  },

  showAround(name) {
    this.around = name;
    byId("around").selectedIndex = record.names.indexOf(name) + 1;
    byId("whole").hidden = name === null;
    this.draw();
    this.fit();
  },

  choose(link) {
    this.chosen = link;
    this.draw();
    byId("details").focus();
  },

  change(link, change) {
    const objection = objectionTo(link, change);
    if (objection) return fill(byId("refusal"), objection);
    const pressed = change ?? link.change;
    link.change = change;
    this.draw();
    // The link may have moved to the other side of the neighbourhood.
    if (this.around !== null) this.fit();
    byId(pressed).focus();
  },

  // A statement cannot come back while a change on the page contradicts it.
  toggle(statement) {
    statement.withdrawn = !statement.withdrawn;
    const changed = statement.withdrawn ? [] : links.filter((link) => link.change);
    const clash = changed.find((link) => objectionTo(link, link.change));
    if (clash) statement.withdrawn = true;
    this.draw();
    if (clash) fill(byId("kept-back"), `That contradicts ${linkText(clash)}. Undo that first.`);
    byId(`statement-${statements.indexOf(statement)}`).focus();
  },

  backToTable() {
    (byId(`link-${this.chosen?.index}`) ?? byId("around")).focus();
  },
};

function summary() {
  const undecided = links.filter((link) => stateOf(link) === "undecided").length;
  const found = `${counted(links.length, "link")} among ${counted(record.names.length, "column")}`;
  return `${found}, from ${counted(record.rows, "row")}. Undecided: ${undecided}.`;
}

function setUpControls() {
  fill(
    byId("around"),
    ["all columns", ...record.names].map((name) => html("option", {}, name)),
  );
  byId("around").onchange = (event) =>
    view.showAround(record.names[event.target.selectedIndex - 1] ?? null);
  byId("whole").onclick = () => {
    view.showAround(null);
    byId("around").focus();
  };
  byId("least").max = strongestFirst[0]?.strength ?? 0;
  byId("least").disabled = strongestFirst[0]?.strength == null;
  byId("least").oninput = () => view.draw();
  byId("zoom-in").onclick = () => viewport.zoomBy(1.5);
  byId("zoom-out").onclick = () => viewport.zoomBy(1 / 1.5);
  byId("fit").onclick = () => view.fit(0);
  byId("copy").onclick = copyCall;
  byId("save").onclick = saveKnowledge;
  addEventListener("beforeunload", (event) => {
    if (isUnsaved()) event.preventDefault();
  });
  byId("details").onkeydown = (event) => {
    if (event.key === "Escape") view.backToTable();
  };
}

const setAside = Object.entries(record.dropped_columns).map(([name, why]) => `${name}: ${why}`);
fill(byId("heads"), arrowHeads());
fill(byId("notes"), titledList("Notes", record.notes));
fill(byId("columns"), columnList(view));
fill(byId("set-aside"), titledList("Set aside", setAside));
setUpControls();
document.querySelector("main").hidden = false;
view.showAround(null);
