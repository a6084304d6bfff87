// Give the knowledge back, as the file for --knowledge and as a Python call.

// JSON's escapes are Python's too. Characters that cannot be seen are spelt out.
function pythonString(text) {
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
        ? open + entry.map(pythonString).join(", ") + close
        : pythonString(entry);
    });
    if (texts.length === 1) lines.push(`    ${argument}=[${texts[0]}],`);
    if (texts.length > 1)
      lines.push(`    ${argument}=[`, ...texts.map((text) => `        ${text},`), "    ],");
  }
  return [...lines, ")"].join("\n");
}

function saveKnowledge() {
  const content = { format_version: data.knowledge_version, ...currentKnowledge() };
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
