// What the viewer shows for the reader's choices. A panel has `sources`, the promise of a canvas for
// each of its one or two sides, and `captions`, the promise of the lines of text under each.
const selectedLayer = (layers, method, rule) =>
  layers.find((layer) => layer.method === method && layer.rules.includes(rule));

function layerCaption(layer, tag) {
  return [tag ? `${tag}: ${layer.name}` : layer.name, ...(layer.scores ?? []), layer.params ?? ""];
}

async function differenceCaption(a, b, map, asErrors) {
  const gaps = DATA.scores.flatMap(({ label, digits }, i) =>
    a.values?.[i] == null || b.values?.[i] == null ? [] : `${label} ${printed(a.values[i] - b.values[i], digits, true)}`);
  const key = asErrors ? "blue where A errs less, orange where B does" : `× ${(await map).gain}; grey where they agree`;
  return ["A − B", ...gaps, key];
}

// Offer a tick box for each picture, and return those that are ticked. A and B are always shown.
function tickedLayers(layers, a, b) {
  const boxes = layers.map((layer) => {
    const id = `show-${layer.name.replaceAll(" ", "\u00a0")}`, disabled = layer === a || layer === b;
    const checked = disabled || (choices[id] ?? DATA.opening.others.includes(layer.method ?? layer.name));
    return Object.assign(byId(id) ?? element("input", { type: "checkbox", id, autocomplete: "off" }), { checked, disabled });
  });
  const present = [...byId("shown").querySelectorAll("input")];
  if (boxes.length !== present.length || boxes.some((box, i) => box !== present[i])) {
    byId("shown").replaceChildren(...boxes.map((box, i) => element("label", {}, box, layers[i].name)));
  }
  return layers.filter((_, i) => boxes[i].checked && !boxes[i].disabled);
}

function chosenPanels({ layers }, isWipe) {
  const names = layers.map((layer) => layer.name), [clean] = layers;
  const usual = (method) => selectedLayer(layers, method, DATA.ownRule)?.name;
  const [a, b] = ["a", "b"].map((side) =>
    layers[names.indexOf(offer(`view-${side}`, names, usual(DATA.opening[side])))]);
  const asErrors = ticked("errors");
  const source = (layer) => (asErrors ? errorMap(layer.picture, clean.picture) : picture(layer.picture));
  const panel = (layer, tag) => ({ sources: [source(layer)], captions: [layerCaption(layer, tag)] });
  if (isWipe) {
    return [{ sources: [source(a), source(b)], captions: [layerCaption(a, "A"), layerCaption(b, "B")] }];
  }
  const others = tickedLayers(layers, a, b), isInput = (layer) => layers.indexOf(layer) < 2;
  const map = asErrors ? errorGapMap(a.picture, b.picture, clean.picture) : differenceMap(a.picture, b.picture);
  return [
    // The clean image has no error, and stays as a guide to the maps.
    ...others.filter(isInput).map((layer) =>
      layer === clean ? { sources: [picture(clean.picture)], captions: [[clean.name]] } : panel(layer)),
    panel(a, "A"),
    panel(b, "B"),
    { sources: [map], captions: [differenceCaption(a, b, map, asErrors)] },
    ...others.filter((layer) => !isInput(layer)).map((layer) => panel(layer)),
  ];
}
