function startViewer() {
  const LARGEST_ERROR = 20;
  const canvas = byId("canvas"), pen = canvas.getContext("2d", { willReadFrequently: true });
  const names = [...new Set(DATA.views.map((view) => view.image))];
  // Both sides share one zoom (1 fits the stage) and one centre, as a share of the image.
  let zoom = 1, centre = [0.5, 0.5], sides = [], request = 0;

  async function picture(layer) {
    if (!layer.canvas) {
      const image = new Image();
      image.src = layer.url;
      await image.decode();
      const copy = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
      copy.getContext("2d", { willReadFrequently: true }).drawImage(image, 0, 0);
      layer.canvas = copy;
    }
    return layer.canvas;
  }

  async function errorMap(layer, clean) {
    if (!layer.errors) {
      const [truth, result] = (await Promise.all([picture(clean), picture(layer)]))
        .map((source) => source.getContext("2d").getImageData(0, 0, source.width, source.height));
      for (let at = 0; at < result.data.length; at += 4) {
        const error = ciede2000(toLab(truth.data, at), toLab(result.data, at));
        result.data.set(heat(error / LARGEST_ERROR), at);
      }
      layer.errors = Object.assign(document.createElement("canvas"), { width: result.width, height: result.height });
      layer.errors.getContext("2d").putImageData(result, 0, 0);
    }
    return layer.errors;
  }

  // A whole number of screen pixels to each image pixel, where the image fits at all.
  function scale() {
    const fit = Math.min(canvas.width / sides[0].width, canvas.height / sides[0].height);
    return (fit < 1 ? fit : Math.floor(fit)) * zoom;
  }

  const size = () => [sides[0].width * scale(), sides[0].height * scale()];

  function draw() {
    if (!sides.length) return;
    const stage = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
    if (canvas.width !== stage[0] || canvas.height !== stage[1]) [canvas.width, canvas.height] = stage;
    pen.clearRect(0, 0, ...stage);
    const extent = size();
    centre = centre.map((share, i) => {
      const margin = Math.min(stage[i] / extent[i] / 2, 0.5);
      return Math.min(Math.max(share, margin), 1 - margin);
    });
    const corner = centre.map((share, i) => Math.round(stage[i] / 2 - share * extent[i]));
    const from = Math.max(corner[0], 0), shown = Math.min(extent[0], stage[0]);
    const divider = Math.round(from + (shown * byId("wipe").value) / 100);
    pen.imageSmoothingEnabled = scale() < 1;
    pen.drawImage(sides[1], ...corner, ...extent);
    pen.save();
    pen.beginPath();
    pen.rect(0, 0, divider, canvas.height);
    pen.clip();
    pen.drawImage(sides[0], ...corner, ...extent);
    pen.restore();
    pen.fillStyle = "#fff";
    pen.fillRect(divider - 1, 0, 2, canvas.height);
    byId("wipe").style.width = `${Math.max(shown / devicePixelRatio + 16, 160)}px`;
    byId("zoom").value = `${+(scale() / devicePixelRatio).toFixed(1)}×`;
    // A finger scrolls the page until there is something to pan.
    canvas.style.touchAction = zoom > 1 ? "none" : "pan-y";
  }

  async function choose() {
    const views = DATA.views.filter((view) => view.image === names[byId("image").selectedIndex]);
    offer(byId("sigma"), views.map((view) => view.level), Math.floor(views.length / 2));
    const view = views[byId("sigma").selectedIndex], labels = view.layers.map((layer) => layer.name);
    offer(byId("left"), labels, Math.min(1, labels.length - 1));
    offer(byId("right"), labels, view.best);
    const layers = ["left", "right"].map((side) => {
      const layer = view.layers[byId(side).selectedIndex];
      byId(`${side}-caption`).textContent = [layer.name, layer.scores, layer.params].join("\n");
      return layer;
    });
    const errors = byId("errors").checked, mine = ++request;
    byId("scale").hidden = !errors;
    const loaded = await Promise.all(layers.map((layer) => (errors ? errorMap(layer, view.layers[0]) : picture(layer))));
    if (mine !== request) return;
    sides = loaded;
    draw();
  }

  function zoomBy(factor, event) {
    const before = size();
    zoom = Math.min(Math.max(zoom * factor, 1), 32);
    if (event) {
      const offset = [event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2];
      centre = centre.map((share, i) => share + offset[i] * devicePixelRatio * (1 / before[i] - 1 / size()[i]));
    }
    draw();
  }

  let grip = null, lastWheel = 0;
  canvas.onpointerdown = (event) => {
    grip = [event.clientX, event.clientY];
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!grip) return;
    const now = [event.clientX, event.clientY];
    centre = centre.map((share, i) => share - ((now[i] - grip[i]) * devicePixelRatio) / size()[i]);
    grip = now;
    draw();
  };
  canvas.onpointerup = canvas.onpointercancel = () => (grip = null);
  canvas.ondblclick = (event) => zoomBy(2, event);
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    if (event.timeStamp - lastWheel < 150) return;
    lastWheel = event.timeStamp;
    zoomBy(event.deltaY < 0 ? 2 : 0.5, event);
  }, { passive: false });
  byId("zoom-in").onclick = () => zoomBy(2);
  byId("zoom-out").onclick = () => zoomBy(0.5);
  byId("zoom-reset").onclick = () => zoomBy(0);
  byId("wipe").oninput = draw;
  addEventListener("resize", draw);
  for (const id of ["image", "sigma", "left", "right", "errors"]) byId(id).onchange = choose;

  byId("scale").firstElementChild.style.background = `linear-gradient(to right, ${HEAT.map((c) => `rgb(${c})`)})`;
  offer(byId("image"), names.map((name) => {
    const { role } = DATA.views.find((view) => view.image === name);
    return role ? `${name} (${role})` : name;
  }));
  choose();
}

if (DATA.views.length) startViewer();
