// Give the knowledge back, as the file for --knowledge and as a Python call.

// JSON's escapes are Python's too. Characters that cannot be seen are spelt out.
function pythonValue(text) {
  return JSON.stringify(text).replace(/(?! )[\p{C}\p{Z}]/gu, (letter) => {
    return `\\U${letter.codePointAt(0).toString(16).padStart(8, "0")}`;
  });
}

function pythonCall(knowledge) {
  const lines = ["found = qpejax.discover(", "    table,"];
  if (record.lags) lines.push(`    lags=${record.lags},`);
  for (const [argument, entries] of Object.entries(knowledge)) {
    const [open, close] = argument === "tiers" ? "[]" : "()";
    const texts = entries.map((entry) => {
      return Array.isArray(entry)
        ? open + entry.map(pythonValue).join(", ") + close
        : pythonValue(entry);
    });
    if (texts.length === 1) lines.push(`    ${argument}=[${texts[0]}],`);
    if (texts.length > 1)
      lines.push(`    ${argument}=[`, ...texts.map((text) => `        ${text},`), "    ],");
  }
  return [...lines, ")"].join("\n");
}

let lastSaved = null;

function isUnsaved() {
  return hasChanges() && JSON.stringify(currentKnowledge()) !== lastSaved;
}

// Version 1 has no lags. A file without any keeps that version, so that older releases open it.
function saveKnowledge() {
  const knowledge = currentKnowledge();
  const hasLags = [...knowledge.required, ...knowledge.forbidden].some((edge) => edge.length > 2);
  const content = { format_version: hasLags ? data.knowledge_version : 1, ...knowledge };
  lastSaved = JSON.stringify(knowledge);
  const file = new Blob([`${JSON.stringify(content, null, 2)}\n`], { type: "application/json" });
  html("a", { href: URL.createObjectURL(file), download: "knowledge.json" }).click();
}

async function copyCall() {
  getSelection().selectAllChildren(byId("call"));
  try {
    await navigator.clipboard.writeText(byId("call").textContent);
    fill(byId("copied"), "Copied.");
  } catch {
    // A notebook may withhold the clipboard.
    fill(byId("copied"), "It is selected: press Ctrl+C.");
  }
}
