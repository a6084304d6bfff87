// Small charts. They scale with their box, so these sizes are only proportions.

const CHART_WIDTH = 360;
const LETTER_WIDTH = 6.3;
const COLOURS = ["#1a80c0", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#808080"];
const DASHES = ["none", "6 3", "2 3", "8 3 2 3"];

// A linear map onto [from, to] that covers the numbers, with round ticks.
function scale(numbers, from, to, count = 5) {
  const known = numbers.filter(Number.isFinite);
  let [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
  const margin = (high - low) / 25 || Math.abs(high) / 10 || 1;
  [low, high] = [low - margin, high + margin];
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * [1, 2, 5, 10].find((each) => (high - low) / (each * power) <= count);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return {
    at: (value) => from + ((value - low) / (high - low)) * (to - from),
    ticks: Array.from({ length }, (_, index) => (first + index) * step),
  };
}

function chartText(x, y, anchor, text, attributes = {}) {
  return svg("text", { x, y, "text-anchor": anchor, ...attributes }, text);
}

function chartOf(height, label, ...parts) {
  const viewBox = `0 0 ${CHART_WIDTH} ${height}`;
  return svg("svg", { class: "chart", viewBox, role: "img", "aria-label": label }, parts);
}

// Each line has a `name` and `heights`, and may have a `colour`, `dashes` and `intervals`.
function lineChart({ values, lines, xTitle, yTitle, joined = true, whole = false }) {
  const numeric = joined && values.every((value) => typeof value === "number");
  const places = numeric ? values : values.map((_, index) => index);
  const heights = lines.flatMap((line) => [line.heights, line.intervals ?? []]).flat(2);
  const bottom = 190;
  const y = scale(heights, bottom, 22);
  const left = 10 + LETTER_WIDTH * Math.max(...y.ticks.map((tick) => asText(tick).length));
  const covered = numeric ? places : [-0.4, places.length - 0.6];
  const x = scale(covered, left, CHART_WIDTH - 10, String(values[0]).length > 7 ? 3 : 6);
  const ticks = numeric
    ? x.ticks.filter((tick) => !whole || Number.isInteger(tick)).map((t) => [t, asText(t)])
    : labelTicks(values, joined, CHART_WIDTH - left);
  const slanted = !numeric && !joined && values.length > 5;
  const height = bottom + (slanted ? 76 : 36);
  const styled = lines.map((line, index) => ({
    colour: COLOURS[index % COLOURS.length],
    dashes: DASHES[index % DASHES.length],
    ...line,
  }));
  const chart = chartOf(
    height,
    `${yTitle} against ${xTitle}`,
    y.ticks.map((tick) => [
      svg("path", { class: tick ? "grid" : "zero", d: `M${left} ${y.at(tick)}H${CHART_WIDTH}` }),
      chartText(left - 5, y.at(tick) + 4, "end", asText(tick)),
    ]),
    ticks.map(([place, text]) => {
      const transform = slanted ? `rotate(-45 ${x.at(place)} ${bottom + 14})` : null;
      return chartText(x.at(place), bottom + 14, slanted ? "end" : "middle", text, { transform });
    }),
    chartText(0, 11, "start", clipped(yTitle, 56, [xTitle])),
    chartText((left + CHART_WIDTH) / 2, height - 4, "middle", clipped(xTitle, 48, [yTitle])),
    styled.map((line) => lineMarks(line, places.map(x.at), y, joined)),
  );
  const key = styled.map((line) =>
    html("span", {}, svg("svg", {}, lineStroke(line, "M0 5H30")), line.name),
  );
  return html("figure", {}, chart, html("p", { class: "key" }, key));
}

// Ordered labels can skip some that do not fit. Unordered ones cannot.
function labelTicks(values, ordered, room) {
  const letters = ordered ? 19 : Math.max(10, Math.floor(room / values.length / LETTER_WIDTH));
  const whole = values.map((value) => asText(value));
  const texts = whole.map((text) => clipped(text, letters, whole));
  const needed = LETTER_WIDTH * (2 + Math.max(...texts.map((text) => text.length)));
  const every = ordered ? Math.ceil((needed * values.length) / room) : 1;
  return [...texts.entries()].filter(([index]) => index % every === Math.floor((every - 1) / 2));
}

function lineStroke(line, d) {
  const stroke = { stroke: line.colour, "stroke-width": 2, "stroke-dasharray": line.dashes };
  return svg("path", { d, fill: "none", ...stroke });
}

function lineMarks(line, across, y, joined) {
  const points = line.heights
    .map((height, index) => ({ x: across[index], height, interval: line.intervals?.[index] }))
    .filter((point) => point.height != null)
    .sort((a, b) => a.x - b.x);
  const path = points.map((point) => `${point.x} ${y.at(point.height)}`).join("L");
  const marks = points.map(({ x, height, interval }) => [
    interval?.every(Number.isFinite) &&
      svg("path", { d: `M${x} ${y.at(interval[0])}V${y.at(interval[1])}`, stroke: line.colour }),
    joined
      ? points.length < 17 && svg("circle", { cx: x, cy: y.at(height), r: 2.5, fill: line.colour })
      : lineStroke(line, `M${x - 9} ${y.at(height)}h18`),
  ]);
  return [joined && points.length > 1 && lineStroke(line, `M${path}`), marks];
}

// Each of `rows` has a `name` and a `change`, and may have an `interval`.
function intervalChart(rows, title) {
  const bottom = 38 * rows.length + 4;
  const x = scale([0, ...rows.flatMap((r) => [r.change, ...(r.interval ?? [])])], 8, 352);
  const names = rows.map((each) => each.name);
  const marks = rows.map(({ name, change, interval }, index) => {
    const level = 38 * index + 27;
    const bounded = interval?.every(Number.isFinite);
    const range = bounded ? ` (${interval.map((end) => asText(end, 3)).join(" to ")})` : "";
    const numbers = asText(change, 3) + range;
    const halo = { stroke: "Canvas", "stroke-width": 4, "paint-order": "stroke" };
    const line = { colour: COLOURS[0] };
    return [
      chartText(0, level - 11, "start", clipped(name, 55 - numbers.length, names), halo),
      chartText(CHART_WIDTH, level - 11, "end", numbers, halo),
      bounded && lineStroke(line, `M${x.at(interval[0])} ${level}H${x.at(interval[1])}`),
      svg("circle", { cx: x.at(change), cy: level, r: 3.5, fill: COLOURS[bounded ? 0 : 1] }),
    ];
  });
  const grid = x.ticks.map((tick) => [
    svg("path", { class: tick ? "grid" : "zero", d: `M${x.at(tick)} 0V${bottom}` }),
    chartText(x.at(tick), bottom + 14, "middle", asText(tick)),
  ]);
  const caption = chartText(CHART_WIDTH / 2, bottom + 32, "middle", clipped(title, 56));
  return html("figure", {}, chartOf(bottom + 36, title, grid, marks, caption));
}
