// Draw the whole graph, or one column between its causes and its effects.

const NODE_HEIGHT = data.picture.node_height;
const ROW_HEIGHT = NODE_HEIGHT + 10;
const SIGNS = { rises: "+", falls: "−", bends: "∼", "spread only": "±" };
const STATES = {
  decided: "decided",
  undecided: "undecided",
  directed: "directed by you",
  given: "given by you",
  struck: "struck out",
};

const nodes = new Map(record.names.map((name, at) => [name, { name, ...data.picture.nodes[at] }]));
const labels = data.picture.nodes.map((node) => node.label);
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "13px system-ui, sans-serif";

function arrowHeads() {
  const shape = { viewBox: "0 0 10 8", refX: 8, refY: 4, markerWidth: 11, markerHeight: 9 };
  const fixed = { markerUnits: "userSpaceOnUse", orient: "auto-start-reverse", ...shape };
  return Object.keys(STATES).map((state) =>
    svg(
      "marker",
      { id: `head-${state}`, class: state, ...fixed },
      svg("path", { d: "M0 0L10 4L0 8" }),
    ),
  );
}

// A scene has placed nodes, and for each link the points of its cubics from cause to effect.
function wholeScene(shown) {
  const routes = shown.map((link) => ({ link, ...data.picture.links[link.index] }));
  return { placed: [...nodes.values()], routes };
}

// Each link gets a row of its own, so that lines never cross.
function neighbourhoodScene(name, shown) {
  const centre = { ...nodes.get(name), x: 0, y: 0 };
  const scene = { placed: [centre], routes: [] };
  const isInward = (link) => ends(link)[1] === name;
  for (const side of [-1, 1]) {
    const own = shown.filter((link) => isInward(link) === side < 0);
    own.forEach((link, index) => {
      const other = nodes.get(link.cause === name ? link.effect : link.cause);
      const offset = index - (own.length - 1) / 2;
      const near = [(side * centre.width) / 2, (offset * NODE_HEIGHT) / own.length];
      const far = [near[0] + side * ((record.lagged_edges ? 130 : 80) + 6 * own.length), offset * ROW_HEIGHT];
      const middle = (near[0] + far[0]) / 2;
      const points = [near, [middle, near[1]], [middle, far[1]], far];
      scene.placed.push({ ...other, x: far[0] + (side * other.width) / 2, y: far[1] });
      const outward = link.cause === name && link.effect !== name;
      const label = onCubic(points, 0.72);
      scene.routes.push({ link, label, points: outward ? points : points.reverse() });
    });
  }
  return scene;
}

function boxAround({ placed, routes }) {
  const corners = placed.flatMap(({ x, y, width }) => [
    [x - width / 2, y],
    [x + width / 2, y],
  ]);
  const points = [...corners, ...routes.flatMap((route) => route.points)];
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => {
    const sorted = points.map((point) => point[axis]).sort((a, b) => a - b);
    return [sorted[0], sorted.at(-1)];
  });
  const size = { width: right - left + 30, height: bottom - top + 60 };
  return { x: (left + right) / 2, y: (top + bottom) / 2, ...size };
}

function drawScene({ placed, routes }, view) {
  const faintFirst = [...routes].sort((a, b) => Boolean(b.faint) - Boolean(a.faint));
  // The halos make lines easy to hit. They lie beneath, so that none takes another link's click.
  return [
    faintFirst.map((route) => drawHalo(route, view)),
    faintFirst.map((route) => drawLink(route, view)),
    placed.map((node) => drawNode(node, view)),
  ];
}

function pathThrough(points) {
  return `M${points[0]}C${points.slice(1).join(" ")}`;
}

function drawHalo({ link, points }, view) {
  const classes = link === view.chosen ? "halo chosen" : "halo";
  const halo = { class: classes, d: pathThrough(points), click: () => view.choose(link) };
  return svg("path", halo, svg("title", {}, linkTitle(link)));
}

function drawNode({ name, label: whole, x, y, width }, view) {
  const label = clipped(whole, data.picture.most_letters, labels);
  const centre = name === view.around;
  const fitted = ruler.measureText(label).width > width - 8 ? width - 8 : null;
  return svg(
    "g",
    { class: centre ? "node centre" : "node", click: () => view.showAround(centre ? null : name) },
    svg("title", {}, name),
    svg("rect", { x: x - width / 2, y: y - NODE_HEIGHT / 2, width, height: NODE_HEIGHT, rx: 7 }),
    svg("text", { x, y, textLength: fitted, lengthAdjust: "spacingAndGlyphs" }, label),
  );
}

function drawLink({ link, points, faint: weak, label: place }, view) {
  const faint = weak && !link.change && link !== view.chosen;
  const state = stateOf(link);
  const d = pathThrough(points);
  const head = link.change === REVERSED ? "marker-start" : "marker-end";
  const line = { class: "line", d, "stroke-width": faint ? 0.8 : 1 + 2 * (link.strength ?? 0.3) };
  if (hasHead(link)) line[head] = `url(#head-${state})`;
  // A trend is that of the direction which the search chose.
  const sign = !faint && [null, FORWARD].includes(link.change) && SIGNS[link.trend];
  const label = [link.lag && `lag ${link.lag}`, sign].filter(Boolean).join(" ");
  const [x, y] = place ?? onCubic(points.slice(-4), 0.5);
  const half = 3.5 + 3 * label.length;
  const classes = [
    "link",
    state,
    faint && "faint",
    link.lag && "lagged",
    link === view.chosen && "chosen",
  ];
  return svg(
    "g",
    { class: classes.filter(Boolean).join(" "), click: () => view.choose(link) },
    svg("title", {}, linkTitle(link)),
    svg("path", line),
    label && [
      svg("rect", { x: x - half, y: y - 6.5, width: 2 * half, height: 13, rx: 6.5 }),
      svg("text", { x, y }, label),
    ],
  );
}

function onCubic(points, t) {
  const weights = [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t ** 2 * (1 - t), t ** 3];
  return [0, 1].map((axis) => points.reduce((sum, point, i) => sum + weights[i] * point[axis], 0));
}

// Only what the scene uses is explained.
function keyTo({ routes }) {
  const entry = (classes, state, text) => {
    const line = { class: "line", d: "M0 5H28", "stroke-width": 2 };
    if (["decided", "directed", "given"].includes(state)) line["marker-end"] = `url(#head-${state})`;
    return html("span", {}, svg("svg", { class: classes }, svg("path", line)), text);
  };
  const has = (test) => routes.some((route) => test(route.link, route));
  const states = Object.keys(STATES).filter((state) => has((link) => stateOf(link) === state));
  const trends = Object.keys(SIGNS).filter((trend) =>
    has((link, route) => link.trend === trend && !route.faint),
  );
  return [
    states.map((state) => entry(state, state, STATES[state])),
    has((link) => link.lag) && entry("decided lagged", "decided", "after a lag"),
    has((_, route) => route.faint) && entry("undecided faint", "undecided", "weaker"),
    trends.map((trend) => html("span", {}, `${SIGNS[trend]} ${trend}`)),
  ];
}
