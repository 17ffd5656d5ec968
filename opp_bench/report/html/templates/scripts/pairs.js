// Two methods compared image by image: their mean gap, the bars, and the largest wins and losses.
function chosenPair() {
  const blocks = DATA.paired[chosenRule()] ?? [];
  const level = offer("pair-level", blocks.map((block) => block.level), DATA.views[0]?.level);
  const [a, b] = ["a", "b"].map((side) => DATA.methods.indexOf(offer(`pair-${side}`, DATA.methods, DATA.opening[side])));
  const scoreNamed = (name) => DATA.scores.find((score) => score.name === name);
  const names = DATA.scores.map((score) => score.name);
  const score = scoreNamed(offer("pair-score", names, DATA.ownScore, (name) => scoreNamed(name).label));
  return { block: blocks.find((block) => block.level === level), score, a, b };
}

// Return the images on which both have a finite score, starting with A's largest lead.
function casesOf({ block, score, a, b }) {
  const labels = [DATA.methods[a], DATA.methods[b]];
  const cases = block.units.flatMap((unit, i) => {
    const values = [a, b].map((method) => block.scores[score.name][method][i]);
    if (values.some((value) => value == null)) return [];
    const lead = score.sign * (values[0] - values[1]), gap = printed(values[0] - values[1], score.digits, true);
    const texts = values.map((value) => printed(value, score.digits));
    const text = `${unit}: ${labels[0]} ${texts[0]}, ${labels[1]} ${texts[1]}, A − B ${gap}`;
    const open = linkToViewer(block.images[i], block.level, labels);
    return { unit, lead, cells: [...texts, gap], text, open };
  });
  return cases.sort((one, other) => other.lead - one.lead);
}

function verdictSentence({ block, score, a, b }) {
  const [gap, interval, verdict, needs] = block.gaps[`${score.name} ${a} ${b}`] ?? [];
  if (!gap) return "";
  const [ofA, ofB] = [DATA.methods[a], DATA.methods[b]];
  const mean = `The mean of A − B is ${gap}${interval ? `, with a 95% interval of ${interval}` : ""}.`;
  const sentences = {
    better: `${ofA} is better than ${ofB}`,
    worse: `${ofA} is worse than ${ofB}`,
    same: `${ofA} is the same as ${ofB}, within the margin`,
    undecided: `it is undecided whether ${ofA} or ${ofB} is better`,
  };
  if (!verdict) return `${mean} There are too few ${DATA.unit}s for a verdict.`;
  return `In ${score.label}, ${sentences[verdict]}. ${mean}${needs ? ` To decide, it needs ${needs}.` : ""}`;
}

function listEnds(id, cases) {
  byId(id).hidden = !cases.length;
  byId(id).tBodies[0].replaceChildren(...cases.slice(0, DATA.listed).map(({ unit, cells, open }) => {
    const name = open ? element("button", { type: "button", className: "link", onclick: open }, unit) : unit;
    return element("tr", {}, element("th", { scope: "row" }, name), ...cells.map((text) => element("td", {}, text)));
  }));
}

let drawnPair = {};

function drawPair() {
  const pair = chosenPair(), { block, score, a, b } = pair;
  // If only the viewer's choices changed, the reader keeps their place among the bars.
  if (Object.keys(pair).every((key) => pair[key] === drawnPair[key])) return;
  drawnPair = pair;
  const cases = block && a !== b ? casesOf(pair) : [];
  const wins = cases.filter((each) => each.lead > 0), losses = cases.filter((each) => each.lead < 0);
  const unit = DATA.unit === "seed" ? "seed" : "image";
  const tally = `${DATA.methods[a]} has the better ${score.label} on ${wins.length} of ${cases.length} `
    + `${unit}${cases.length === 1 ? "" : "s"}, and the worse on ${losses.length}. ${block?.cut}`;
  const reason = a === b ? "Choose two different methods." : "These two have no finite scores in common.";
  byId("pair-verdict").textContent = block ? verdictSentence(pair) : "";
  byId("pair-summary").textContent = cases.length ? tally : reason;
  drawBars(cases);
  listEnds("wins", wins);
  listEnds("losses", losses.reverse());
}

if (byId("paired")) drawers.push(drawPair);
