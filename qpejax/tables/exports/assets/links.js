// The links, what the user has changed about them, and the prior knowledge that follows.

const FORWARD = "forward";
const REVERSED = "reversed";
const STRUCK = "struck";

const known = { required: [], forbidden: [], tiers: [], exogenous: [], outcomes: [] };
Object.assign(known, record.knowledge);

// Each thing that the search was told. The tiers are one, since they mean nothing apart.
const statements = Object.entries(known).flatMap(([argument, entries]) => {
  const each = argument === "tiers" && entries.length ? [entries] : entries;
  return each.map((entry) => ({ argument, entry, withdrawn: false }));
});

function stated(argument) {
  const own = statements.filter((each) => each.argument === argument && !each.withdrawn);
  return own.flatMap(({ entry }) => (argument === "tiers" ? entry : [entry]));
}

function keyOf({ cause, effect, lag = 0 }) {
  return JSON.stringify([cause, effect, lag]);
}

function byEdge(entries = []) {
  return new Map(entries.map((entry) => [keyOf(entry), entry]));
}

const reasons = byEdge(record.reasons);
const curves = byEdge(record.curves);
const links = [...record.edges, ...(record.lagged_edges ?? [])].map((edge, index) => {
  const key = keyOf(edge);
  return {
    ...edge,
    index,
    reasons: reasons.get(key)?.reasons ?? [],
    curve: curves.get(key),
    change: null,
  };
});

function ends(link, change = link.change) {
  return change === REVERSED ? [link.effect, link.cause] : [link.cause, link.effect];
}

// Without a lag, a required edge lies within one step, and a ban holds at every lag.
function requires([cause, effect, lag = 0], arrow, link) {
  return cause === arrow[0] && effect === arrow[1] && lag === (link.lag ?? 0);
}

function bans([cause, effect, lag], arrow, link) {
  return requires([cause, effect, lag ?? link.lag], arrow, link);
}

function isRequired(link, required = stated("required")) {
  return required.some((entry) => requires(entry, ends(link, null), link));
}

// The search was made to keep this link, so its confidence is no finding.
function wasGiven(link) {
  return isRequired(link, known.required);
}

function stateOf(link, change = link.change) {
  if (change) return change === STRUCK ? "struck" : "directed";
  if (wasGiven(link)) return isRequired(link) ? "given" : "undecided";
  return link.decided ? "decided" : "undecided";
}

// Time or knowledge directs a link, even if the link itself is in doubt.
function hasHead(link) {
  if (link.lag || ["decided", "directed", "given"].includes(stateOf(link))) return true;
  return !link.change && Boolean(knowledgeAgainst(ends(link, REVERSED), link));
}

function linkText(link) {
  return ends(link).join(hasHead(link) ? " → " : " — ");
}

function linkTitle(link) {
  return link.lag ? `${linkText(link)}, lag ${link.lag}` : linkText(link);
}

// What the search was told that rules out an arrow within one step, or null.
function knowledgeAgainst([cause, effect], link) {
  const [from, to] = [cause, effect].map((n) => stated("tiers").findIndex((t) => t.includes(n)));
  if (stated("exogenous").includes(effect)) return `nothing causes ${effect}`;
  if (stated("outcomes").includes(cause)) return `${cause} causes nothing`;
  if (to >= 0 && to < from) return `${effect} is in an earlier tier than ${cause}`;
  const banned = stated("forbidden").some((entry) => bans(entry, [cause, effect], link));
  return banned ? `${cause} does not act on ${effect}` : null;
}

// The arrow that a link fixes within one step. An undecided link can still turn, so it fixes none.
function fixedArrow(link, change = link.change) {
  if (link.lag || ["struck", "undecided"].includes(stateOf(link, change))) return null;
  return ends(link, change);
}

// Why a change cannot be made, or null if it can.
function objectionTo(link, change) {
  const arrow = fixedArrow(link, change);
  if (!arrow) return null;
  const [cause, effect] = arrow;
  const told = knowledgeAgainst(arrow, link);
  if (told) return `The search was told that ${told}. Take that back first, under “What you gave”.`;
  const steps = pathBetween(effect, cause, link);
  if (!steps) return null;
  const cycle = [`${cause} → ${effect}`, ...steps.map((step) => step.text)].join(", ");
  const remedy = steps.some((step) => step.isArrow) ? " Change one of the others first." : "";
  return `That would make a cycle: ${cycle}.${remedy}`;
}

// The shortest path along tiers, and along the fixed arrows of the other links.
function pathBetween(start, goal, without) {
  const steps = new Map(record.names.map((name) => [name, []]));
  for (const link of links) {
    const arrow = link !== without && fixedArrow(link);
    if (arrow) steps.get(arrow[0]).push({ to: arrow[1], text: arrow.join(" → "), isArrow: true });
  }
  stated("tiers").forEach((tier, level, tiers) => {
    for (const to of tiers.slice(level + 1).flat()) {
      for (const name of tier) {
        steps.get(name)?.push({ to, text: `${name} is in an earlier tier than ${to}` });
      }
    }
  });
  // A Map is iterated in the order of insertion, so it is its own queue.
  const paths = new Map([[start, []]]);
  for (const [name, path] of paths) {
    for (const step of steps.get(name) ?? []) {
      if (!paths.has(step.to)) paths.set(step.to, [...path, step]);
    }
  }
  return paths.get(goal);
}

// In a series, a ban names its lag, or it would strike the pair's other links too.
function bansFor(link) {
  if (link.lag) return [[link.cause, link.effect, link.lag]];
  return [FORWARD, REVERSED].map((way) => [...ends(link, way), ...(record.lags ? [0] : [])]);
}

// What the search was told, with the changes in place of what it said of those links.
function currentKnowledge() {
  const changed = links.filter((link) => link.change);
  const isReplaced = (entry) => changed.some((link) => isRequired(link, [entry]));
  const directed = changed
    .filter((link) => link.change !== STRUCK)
    .map((link) => [...ends(link), ...(link.lag ? [link.lag] : [])]);
  const struck = changed.filter((link) => link.change === STRUCK).flatMap(bansFor);
  const distinct = (entries) => [...new Map(entries.map((e) => [JSON.stringify(e), e])).values()];
  return {
    ...Object.fromEntries(Object.keys(known).map((argument) => [argument, stated(argument)])),
    required: [...stated("required").filter((entry) => !isReplaced(entry)), ...directed],
    forbidden: distinct([...stated("forbidden"), ...struck]),
  };
}

function hasChanges() {
  return links.some((link) => link.change) || statements.some((each) => each.withdrawn);
}
