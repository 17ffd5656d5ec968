// The reader's choices, from which both the controls and the content are drawn, so that they agree.
// They are kept in the browser's history, which brings them back after Back or a reload. The
// controls have autocomplete="off", since the browser would otherwise restore them on its own.
const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);

const choices = { ...history.state };
const drawers = [];

function remember() {
  try {
    history.replaceState(choices, "");
  } catch {
    // Some embedded viewers have no history. The page then opens afresh each time.
  }
}

// Go to a part of the page, such that Back returns to the element that now has the focus.
function visit(id) {
  const origin = document.activeElement, address = location.href;
  try {
    history.pushState(choices, "", `#${id}`);
  } catch {
    // See `remember`.
  }
  addEventListener("popstate", () => location.href === address && origin.focus({ preventScroll: true }), { once: true });
  byId(id).scrollIntoView();
}

// Change some choices, each named by its control's id, and draw the page again.
function choose(changes) {
  Object.assign(choices, changes);
  remember();
  for (const draw of drawers) draw();
}

// Fill a menu with `values`, and return the chosen one if it is on offer, or else `fallback`.
function offer(id, values, fallback, label = (value) => value) {
  const menu = byId(id), offered = [...menu.options].map((option) => option.value);
  if (JSON.stringify(offered) !== JSON.stringify(values)) {
    menu.replaceChildren(...values.map((value) => new Option(label(value), value)));
  }
  return (menu.value = [choices[id], fallback, values[0]].find((value) => values.includes(value)));
}

const ticked = (id) => (byId(id).checked = Boolean(choices[id]));

// Make an element. Strings among `children` become text, never markup.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

addEventListener("change", ({ target }) => {
  if (target.id) choose({ [target.id]: target.type === "checkbox" ? target.checked : target.value });
});
addEventListener("pageshow", () => choose({}));
// A link within the page starts a new entry in the history, and Back returns to an older one.
addEventListener("popstate", remember);
