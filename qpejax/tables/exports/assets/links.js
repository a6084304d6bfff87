// The links, what the user has changed about them, and the prior knowledge that follows.

const FORWARD = "forward";
const REVERSED = "reversed";
const STRUCK = "struck";

const known = { required: [], forbidden: [], tiers: [], exogenous: [], outcomes: [] };
Object.assign(known, record.knowledge);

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
    ...data.picture.links[index],
    index,
    reasons: reasons.get(key)?.reasons ?? [],
    curve: curves.get(key),
    change: null,
  };
});

function ends(link, change = link.change) {
  return change === REVERSED ? [link.effect, link.cause] : [link.cause, link.effect];
}

function stateOf(link, change = link.change) {
  if (change) return change === STRUCK ? "struck" : "directed";
  return link.decided ? "decided" : "undecided";
}

// Time directs a lagged link, even if the link itself is in doubt.
function hasHead(link) {
  return Boolean(link.lag) || ["decided", "directed"].includes(stateOf(link));
}

function linkText(link) {
  return ends(link).join(hasHead(link) ? " → " : " — ");
}

function holds(pairs, [cause, effect]) {
  return pairs.some((pair) => pair[0] === cause && pair[1] === effect);
}

// The arrow that a link fixes within one step. An undecided link can still turn, so it fixes none.
function fixedArrow(link, change = link.change) {
  if (link.lag || change === STRUCK) return null;
  const fixed = change || link.decided || holds(known.required, ends(link, null));
  return fixed ? ends(link, change) : null;
}

// Why a change cannot be made, or null if it can.
function objectionTo(link, change) {
  const arrow = fixedArrow(link, change);
  if (!arrow) return null;
  const [cause, effect] = arrow;
  if (known.exogenous.includes(effect)) return `The search was told that nothing causes ${effect}.`;
  if (known.outcomes.includes(cause)) return `The search was told that ${cause} causes nothing.`;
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
  known.tiers.forEach((tier, level) => {
    for (const to of known.tiers.slice(level + 1).flat()) {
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

// What the search was told, with the changes in place of what it said of those links.
function currentKnowledge() {
  const changed = links.filter((link) => link.change);
  const bothWays = (link) => [ends(link, FORWARD), ends(link, REVERSED)];
  const directed = changed.filter((link) => link.change !== STRUCK).map((link) => ends(link));
  const struck = changed.filter((link) => link.change === STRUCK).flatMap(bothWays);
  const without = (pairs, others) => pairs.filter((pair) => !holds(others, pair));
  return {
    ...known,
    required: [...without(known.required, changed.flatMap(bothWays)), ...directed],
    forbidden: [...without(known.forbidden, [...directed, ...struck]), ...struck],
  };
}
