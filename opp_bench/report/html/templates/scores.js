const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);

// Keeps the reader's choice if it is still on offer.
function offer(select, labels, fallback = 0) {
  const kept = labels.indexOf(select.selectedOptions[0]?.label);
  select.replaceChildren(...labels.map((label, index) => {
    const option = new Option(label, index);
    option.label = label;
    return option;
  }));
  select.selectedIndex = kept >= 0 ? kept : fallback;
}

function drawPairs() {
  const blocks = DATA.paired[byId("rule").value] ?? [];
  offer(byId("pair-sigma"), blocks.map((block) => block.level));
  const block = blocks[byId("pair-sigma").selectedIndex];
  if (!block) return;
  const metric = DATA.metrics[byId("pair-metric").selectedIndex];
  const [a, b] = ["pair-a", "pair-b"].map((id) => byId(id).selectedIndex);
  const scores = block.scores[metric.key];
  const gaps = block.units
    .map((unit, i) => ({ unit, a: scores[a][i], b: scores[b][i] }))
    .filter((pair) => pair.a != null && pair.b != null)
    .map((pair) => ({ ...pair, gap: pair.a - pair.b }))
    .sort((one, other) => other.gap - one.gap);
  const [verdict, bounds, needs] = block.verdicts[`${metric.key} ${a} ${b}`] ?? [];
  const phrase = { better: "better than", worse: "worse than", same: "the same as", undecided: "undecided against" };
  byId("pair-verdict").textContent = verdict
    ? `${DATA.methods[a].label} is ${phrase[verdict]} ${DATA.methods[b].label}`
      + (bounds ? ` (95% interval ${bounds}).` : ".") + (needs ? ` To decide, it needs ${needs}.` : "")
    : "";
  const signed = (value) => (value < 0 ? "−" : "+") + Math.abs(value).toFixed(metric.digits);
  const top = Math.max(0, ...gaps.map((pair) => pair.gap));
  const span = top - Math.min(0, ...gaps.map((pair) => pair.gap)) || 1;
  byId("bars").style.gap = gaps.length > 120 ? "0" : "";
  byId("bars").replaceChildren(...gaps.map((pair) => {
    const slot = document.createElement("div"), bar = slot.appendChild(document.createElement("i"));
    bar.style.top = `${(100 * (top - Math.max(pair.gap, 0))) / span}%`;
    bar.style.height = `${(100 * Math.abs(pair.gap)) / span}%`;
    bar.style.background = DATA.methods[metric.sign * pair.gap > 0 ? a : b].colour;
    slot.title = `${pair.unit}: ${pair.a} against ${pair.b} (${signed(pair.gap)})`;
    slot.onpointerenter = () => (byId("pair-detail").textContent = slot.title);
    return slot;
  }));
  const wins = gaps.filter((pair) => metric.sign * pair.gap > 0).length;
  const mean = gaps.reduce((sum, pair) => sum + pair.gap, 0) / gaps.length;
  byId("pair-summary").textContent = gaps.length
    ? `A − B runs from ${signed(gaps[0].gap)} to ${signed(gaps.at(-1).gap)}, with a mean of ${signed(mean)}. `
      + `${DATA.methods[a].label} wins ${wins} of ${gaps.length} (${byId("rule").value} selection). `
      + "Each bar has its winner's colour."
    : "These two have no finite scores in common.";
}

function showRule() {
  for (const table of document.querySelectorAll("[data-rule]")) {
    table.hidden = table.dataset.rule !== byId("rule").value;
  }
  byId("latex").value = DATA.latex[byId("rule").value];
  byId("scores").classList.toggle("no-intervals", !byId("intervals").checked);
  byId("copy").textContent = "Copy as LaTeX";
  drawPairs();
}

byId("copy").onclick = async () => {
  try {
    await navigator.clipboard.writeText(byId("latex").value);
    byId("copy").textContent = "Copied";
  } catch {
    byId("latex").hidden = false;
    byId("latex").select();
    byId("copy").textContent = document.execCommand("copy") ? "Copied" : "Copy it from below";
  }
};

const methodLabels = DATA.methods.map((method) => method.label);
offer(byId("pair-a"), methodLabels, DATA.ranked[0] ?? 0);
offer(byId("pair-b"), methodLabels, DATA.ranked[1] ?? 0);
offer(byId("pair-metric"), DATA.metrics.map((metric) => metric.label));
for (const id of ["pair-a", "pair-b", "pair-sigma", "pair-metric"]) byId(id).onchange = drawPairs;
byId("rule").onchange = byId("intervals").onchange = showRule;
showRule();
