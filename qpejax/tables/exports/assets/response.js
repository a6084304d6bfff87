// The page of an answer from what_if.

const cause = asText(record.cause);

// An outcome of several labels has an answer for each.
function partsOf(response) {
  const shares = Object.values(response.shares ?? {});
  return shares.length ? shares : [response];
}

function subject({ event }) {
  return event == null ? "mean" : `probability of ${event}`;
}

function quantilesOf(part) {
  return (part.event == null ? part.levels : []).map((level, at) => ({
    name: `${asText(100 * level)}% quantile`,
    heights: part.quantiles.map((each) => each[at]),
    change: part.quantile_changes?.[at],
    interval: part.quantile_intervals?.[at],
  }));
}

function changesOf(part) {
  const about = partsOf(record).length > 1 ? `${part.event}, ` : "";
  const subgroups = Object.entries(record.subgroups ?? {}).flatMap(([level, subgroup]) =>
    partsOf(subgroup)
      .filter((each) => each.event === part.event)
      .map((each) => ({ ...each, name: `${about}where ${record.by} is ${level}` })),
  );
  const others = part.other_changes.map((change, at) => ({
    change,
    name: `${about}if ${part.other_readings[at]}`,
  }));
  const rows = [{ ...part, name: subject(part) }, ...quantilesOf(part), ...subgroups, ...others];
  return rows.filter(({ change }) => change != null);
}

function linesOf(part, index) {
  const colour = COLOURS[index % COLOURS.length];
  const observed = partsOf(record).length > 1 ? `${part.event}, as observed` : "as observed";
  const lines = [
    { name: subject(part), heights: part.mean, colour, dashes: "none" },
    ...quantilesOf(part).map((line, at) => ({
      ...line,
      colour: COLOURS[(at + 1) % COLOURS.length],
    })),
    {
      name: observed,
      heights: part.observed_mean,
      colour: part.event == null ? "#8a8a8a" : colour,
      dashes: "1 4",
    },
  ];
  return lines.filter((line) => line.heights.some((height) => height != null));
}

function changeFigure() {
  const rows = partsOf(record).flatMap(changesOf);
  if (record.values.length < 2 || !rows.length) return null;
  const span = `from ${asText(record.values[0])} to ${asText(record.values.at(-1))}`;
  return html(
    "section",
    {},
    html("h2", {}, `The change, with ${asText(100 * record.coverage)}% intervals`),
    intervalChart(rows, `${cause} ${span}`),
  );
}

function valueFigure(lines) {
  const joined = record.values.every((value) => typeof value === "number");
  return html(
    "section",
    {},
    html("h2", {}, `${record.outcome}, if ${cause} is set`),
    lineChart({ values: record.values, lines, xTitle: cause, yTitle: record.outcome, joined }),
    html(
      "p",
      { class: "quiet" },
      "“As observed” is the trend in the table, with nothing adjusted for.",
    ),
  );
}

function timeFigure(part) {
  const steps = part.over_time ?? [];
  if (!steps.length) return null;
  const line = {
    name: `change in the ${subject(part)}, with its interval`,
    heights: steps.map(({ change }) => change),
    intervals: steps.map(({ interval }) => interval),
  };
  const values = steps.map(({ horizon }) => horizon);
  const quantiles = quantilesOf(part);
  const rows = steps.map(({ horizon, change, interval, quantile_changes }) => {
    const cells = [change, ...interval, ...quantiles.map((_, at) => quantile_changes?.[at])];
    return row([horizon, ...cells].map((cell) => asText(cell, 3)));
  });
  const titles = ["step", "change", "at least", "at most", ...quantiles.map(({ name }) => name)];
  return html(
    "section",
    { class: "over-time" },
    html("h2", {}, "The change over time"),
    lineChart({
      values,
      lines: [line],
      xTitle: "steps later",
      yTitle: record.outcome,
      whole: true,
    }),
    html("div", { class: "scrolls" }, table(titles, rows)),
  );
}

// Three digits of what varies, however far from zero it lies.
function numberTable(lines) {
  const heights = lines.flatMap((line) => line.heights).filter(Number.isFinite);
  const span = Math.max(...heights) - Math.min(...heights) || 1;
  const places = Math.min(Math.max(2 - Math.floor(Math.log10(span)), 0), 100);
  const rows = record.values.map((value, at) =>
    row([asText(value), ...lines.map((line) => line.heights[at]?.toFixed(places))]),
  );
  return table([cause, ...lines.map((line) => line.name)], rows);
}

const allLines = partsOf(record).flatMap(linesOf);
const timed = new Set([record, ...partsOf(record)]);
document.title = `What ${cause} does to ${record.outcome}`;
fill(byId("question"), document.title);
fill(
  byId("answer"),
  data.answer.map((sentence) => html("p", {}, sentence)),
);
fill(byId("figures"), changeFigure(), valueFigure(allLines), [...timed].map(timeFigure));
fill(byId("basis"), titledList("What the answer rests on", data.basis));
fill(byId("notes"), titledList("Notes", record.notes));
fill(byId("numbers"), numberTable(allLines));
document.querySelector("main").hidden = false;
