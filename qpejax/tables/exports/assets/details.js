// The panel for one link: its evidence, its curves, and the buttons that change it.

const QUANTILE_DASHES = { "10%": "2 3", "50%": "none", "90%": "6 3" };

// Rounded down, so that 0.897 does not look decided, nor 0.996 certain.
function chanceText(chance) {
  return chance == null ? "" : (Math.floor(chance * 100 + 1e-4) / 100).toFixed(2);
}

function linkDetails(link, view) {
  if (!link) {
    return [
      html("h2", {}, "Choose a link"),
      html("p", {}, "Click a link to see its evidence, and to direct, reverse or strike it out."),
      html("p", {}, "Click a column to see only its neighbours."),
      html("p", { class: "quiet" }, "Drag to pan. To zoom, pinch, or click the graph and scroll."),
    ];
  }
  return [
    html("h2", {}, linkTitle(link)),
    html("p", {}, verdictOn(link)),
    html("p", { class: "quiet" }, measuresOf(link).join(" · ")),
    link.lag > 0 &&
      html("p", {}, `It acts after ${counted(link.lag, "step")}, so it cannot be reversed.`),
    html("p", { class: "choices" }, choicesFor(link, view)),
    html("p", { id: "refusal", role: "alert" }),
    link.curve && curveFigure(link),
    link.reasons.length > 0 && !wasGiven(link) && [
      html("h3", {}, `Why ${link.cause} → ${link.effect}, and not the reverse`),
      bullets(link.reasons),
    ],
    html(
      "button",
      { class: "plain", click: () => view.backToTable() },
      "To its row in the table (Esc)",
    ),
  ];
}

function verdictOn(link) {
  const arrow = `${link.cause} → ${link.effect}`;
  const [confidence, direct] = [link.confidence, link.link_confidence];
  if (wasGiven(link)) return `You gave ${arrow}, so it is no finding of the search.`;
  if (confidence == null) return `The search chose ${arrow}. This result holds no confidence.`;
  const sure = `with confidence ${chanceText(confidence)}`;
  if (link.decided) return `The search decided on ${arrow}, ${sure}.`;
  if (link.lag || knowledgeAgainst(ends(link, REVERSED), link)) {
    return `It can only point as ${arrow}, but the link itself is in doubt, ${sure}.`;
  }
  if (!direct) return `The search left it undecided, and leans to ${arrow}, ${sure}.`;
  const forward = confidence / direct;
  const leaning = ends(link, forward < 0.5 ? REVERSED : FORWARD).join(" → ");
  return (
    `The search left it undecided. The link is direct with probability ${chanceText(direct)}. ` +
    `If so, it points as ${leaning} with probability ${chanceText(Math.max(forward, 1 - forward))}.`
  );
}

function measuresOf({ strength, trend, slope, p_value, stability }) {
  return [
    strength != null && `strength ${strength.toFixed(2)}`,
    trend,
    slope != null && `slope ${asText(slope, 3)}`,
    // Near the end of float32, where a p-value underflows.
    p_value < 1e-30 ? "p < 1e-30" : `p = ${asText(p_value, 2)}`,
    stability != null && `in ${Math.round(100 * stability)}% of resamples`,
  ].filter(Boolean);
}

function choicesFor(link, view) {
  const [forward, reversed] = [FORWARD, REVERSED].map((change) => ends(link, change).join(" → "));
  const choices = [
    [FORWARD, `${link.decided || link.lag ? "Confirm" : "Direct"} ${forward}`],
    ...(link.lag ? [] : [[REVERSED, `${link.decided ? "Reverse to" : "Direct"} ${reversed}`]]),
    [STRUCK, "Strike out"],
  ];
  const buttons = choices.map(([change, text]) => {
    const pressed = link.change === change;
    const click = () => view.change(link, pressed ? null : change);
    return html("button", { id: change, "aria-pressed": pressed, click }, text);
  });
  return [
    buttons,
    link.change && html("button", { id: "undo", click: () => view.change(link, null) }, "Undo"),
  ];
}

function curveFigure({ cause: name, effect, lag, curve }) {
  const earlier = lag ? `, ${counted(lag, "step")} earlier` : "";
  const cause = lag ? `${name} (lag ${lag})` : name;
  const lines = Object.entries(curve.lines).map(([name, heights]) => {
    if (curve.statistic !== "quantiles") return { name, heights };
    return { name, heights, colour: COLOURS[0], dashes: QUANTILE_DASHES[name] };
  });
  const shares = curve.statistic === "shares";
  const chart = lineChart({
    values: curve.values,
    lines,
    xTitle: clipped(name, 30, record.names) + earlier,
    yTitle: shares ? `share of rows, by ${effect}` : effect,
    joined: kinds.get(name) !== "categorical",
  });
  const hasOthers = links.filter((link) => link.effect === effect).length > 1;
  const caption = [
    curve.statistic === "quantiles" && "The slope of each curve is the quantile partial effect.",
    curve.unit && `${effect} is counted in ${curve.unit}.`,
    hasOthers && `The other causes of ${effect} are held fixed, and interactions averaged out.`,
    hasOthers && `If they follow ${cause} closely, only the slopes rest on data, not the heights.`,
    `This is the search's model, and takes ${cause} → ${effect} for granted.`,
  ];
  const rows = curve.values.map((value, at) =>
    row([value, ...lines.map((line) => line.heights[at])].map((cell) => asText(cell))),
  );
  return [
    html("h3", {}, `The ${curve.statistic} of ${effect}, as ${cause} changes`),
    chart,
    html("p", { class: "quiet" }, caption.filter(Boolean).join(" ")),
    html(
      "details",
      { class: "scrolls" },
      html("summary", {}, "The numbers"),
      table([cause, ...lines.map((line) => line.name)], rows),
    ),
  ];
}
