// Panning and zooming by mouse, touch and keyboard. `move(action)` must call `action` with the
// camera, and then draw.
function listenForGestures(stage, move) {
  const pointers = new Map();
  const placeOf = (event) => [event.clientX * devicePixelRatio, event.clientY * devicePixelRatio];

  function fromMiddle(place, panel) {
    const { x, y, width, height } = panel.getBoundingClientRect();
    return [x + width / 2, y + height / 2].map((middle, i) => place[i] - middle * devicePixelRatio);
  }

  // The middle of the fingers that are down, and the distance between the first two.
  function grip() {
    const [one, other = one] = pointers.values();
    const middle = one.map((value, i) => (value + other[i]) / 2);
    return { middle, span: Math.hypot(one[0] - other[0], one[1] - other[1]) };
  }

  const isOnPicture = (event) => event.target.matches("canvas");
  stage.onpointerdown = (event) => {
    if (!isOnPicture(event) || event.button) return;
    pointers.set(event.pointerId, placeOf(event));
    event.target.setPointerCapture(event.pointerId);
  };
  stage.onpointermove = (event) => {
    if (!pointers.has(event.pointerId)) return;
    const before = grip();
    pointers.set(event.pointerId, placeOf(event));
    const now = grip();
    move((camera) => {
      camera.pan(now.middle.map((value, i) => value - before.middle[i]));
      if (before.span) camera.zoomTo((camera.scale * now.span) / before.span, fromMiddle(now.middle, event.target));
    });
  };
  stage.onpointerup = stage.onpointercancel = (event) => pointers.delete(event.pointerId);

  const stepAt = (event, direction) =>
    move((camera) => camera.step(direction, fromMiddle(placeOf(event), event.target)));
  stage.ondblclick = (event) => isOnPicture(event) && stepAt(event, event.shiftKey ? -1 : 1);
  let lastWheel = 0;
  stage.addEventListener("wheel", (event) => {
    if (!isOnPicture(event) || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    if (event.timeStamp - lastWheel < 150) return; // a touchpad sends dozens of events for one gesture
    lastWheel = event.timeStamp;
    stepAt(event, event.deltaY < 0 ? 1 : -1);
  }, { passive: false });

  const nudge = (x, y) => (camera) => camera.pan([(x * camera.panel[0]) / 8, (y * camera.panel[1]) / 8]);
  const actions = {
    ArrowLeft: nudge(1, 0),
    ArrowRight: nudge(-1, 0),
    ArrowUp: nudge(0, 1),
    ArrowDown: nudge(0, -1),
    "+": (camera) => camera.step(1),
    "=": (camera) => camera.step(1),
    "-": (camera) => camera.step(-1),
    0: (camera) => camera.zoomTo(0),
  };
  stage.onkeydown = (event) => {
    if (event.target !== stage || hasModifier(event) || !actions[event.key]) return;
    event.preventDefault();
    move(actions[event.key]);
  };
  for (const button of document.querySelectorAll("[data-key]")) {
    button.onclick = () => move(actions[button.dataset.key]);
  }
}

// Such a key is the browser's: Alt and ← is Back, and Ctrl and + enlarges the page.
const hasModifier = (event) => event.altKey || event.ctrlKey || event.metaKey;

// Return the position, from 0 to `last`, to which a key moves a slider, or undefined for other keys.
function slid(event, position, last, step = 1) {
  const moves = { ArrowLeft: position - step, ArrowRight: position + step, Home: 0, End: last };
  if (hasModifier(event) || !(event.key in moves)) return undefined;
  event.preventDefault();
  return Math.min(Math.max(moves[event.key], 0), last);
}
