// The image viewer: the same patch of several pictures side by side, or of two under a wipe.
function startViewer() {
  const NARROWEST_PANEL = 140, MOST_IN_A_ROW = 6, LAYOUTS = ["side by side", "wipe"];
  const stage = byId("stage"), divider = new Divider(paint);
  let camera, shownImage, panels = [], latest = 0;

  function paint() {
    if (!panels.length) return;
    const most = Math.min(Math.max(Math.floor(stage.clientWidth / NARROWEST_PANEL), 1), MOST_IN_A_ROW);
    stage.style.setProperty("--columns", Math.ceil(panels.length / Math.ceil(panels.length / most)));
    const { clientWidth, clientHeight } = panels[0].canvas, [first] = panels[0].sources;
    const [width, height] = [clientWidth, clientHeight].map((side) => Math.round(side * devicePixelRatio));
    camera.frame([first.width, first.height], [width, height]);
    for (const { canvas, sources } of panels) {
      const pen = Object.assign(canvas, { width, height }).getContext("2d");
      pen.imageSmoothingEnabled = camera.scale < 1;
      pen.drawImage(sources.at(-1), ...camera.corner, ...camera.extent);
      if (sources.length > 1) {
        pen.rect(0, 0, Math.round(width * divider.share), height);
        pen.clip();
        pen.drawImage(sources[0], ...camera.corner, ...camera.extent);
      }
      // A finger scrolls the page unless there is something to pan.
      canvas.style.touchAction = camera.showsAll ? "pan-y" : "none";
    }
    byId("zoom").value = `${+(camera.scale / devicePixelRatio).toFixed(1)}×`;
  }

  function chosenView() {
    const roles = new Map(DATA.views.map((view) => [view.image, view.role]));
    const titled = (name) => (roles.get(name) ? `${name} (${roles.get(name)})` : name);
    const image = offer("image", [...roles.keys()], DATA.views[0].image, titled);
    const views = DATA.views.filter((view) => view.image === image), usual = views[0].level;
    views.sort((one, other) => one.order - other.order);
    const level = offer("view-level", views.map((view) => view.level), usual);
    return views.find((view) => view.level === level);
  }

  async function loaded(panel) {
    const [sources, captions] = await Promise.all([Promise.all(panel.sources), Promise.all(panel.captions)]);
    const canvas = element("canvas");
    canvas.setAttribute("role", "img");
    canvas.setAttribute("aria-label", captions.map(([name]) => name).join(" beside "));
    const lines = captions.map(([name, ...rest]) =>
      element("p", {}, element("strong", {}, name), ...rest.map((line) => element("span", {}, line))));
    const frame = element("div", { className: "frame" }, canvas, ...(sources.length > 1 ? [divider.element] : []));
    return { canvas, sources, figure: element("figure", {}, frame, element("figcaption", {}, ...lines)) };
  }

  drawers.push(async () => {
    const view = chosenView(), isWipe = offer("layout", LAYOUTS) === "wipe", mine = ++latest;
    stage.setAttribute("aria-busy", true);
    const ready = await Promise.all(chosenPanels(view, isWipe).map(loaded));
    if (mine !== latest) return;
    if (view.image !== shownImage) camera = new Camera(view.centre);
    [shownImage, panels] = [view.image, ready];
    byId("shown").parentElement.hidden = isWipe;
    byId("scale").hidden = !ticked("errors");
    stage.classList.toggle("wipe", isWipe);
    stage.replaceChildren(...panels.map((panel) => panel.figure));
    paint();
    stage.setAttribute("aria-busy", false);
  });

  listenForGestures(stage, (action) => {
    if (camera) action(camera);
    paint();
  });
  addEventListener("resize", paint);
  for (const [index, colours] of [HEAT, DIVERGING].entries()) {
    const stops = colours.map((colour) => `rgb(${colour})`);
    byId("scale").querySelectorAll("i")[index].style.background = `linear-gradient(to right, ${stops})`;
  }
}

// Return a function that opens the viewer on two methods' selected results, or null if the file
// lacks them.
function linkToViewer(image, level, methods) {
  const view = DATA.views.find((each) => each.image === image && each.level === level);
  const [a, b] = methods.map((method) => view && selectedLayer(view.layers, method, chosenRule()));
  if (!a || !b) return null;
  return () => {
    visit("viewer");
    choose({ image, "view-level": level, "view-a": a.name, "view-b": b.name });
    byId("stage").focus({ preventScroll: true });
  };
}

if (DATA.views.length) startViewer();
