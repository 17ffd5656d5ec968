// The chart with a bar for each image, and the line under it that describes one of them.
// A case has its `lead`, its `text`, and `open`, which shows its pictures if there are any.
function drawBars(cases) {
  const chart = byId("bars"), detail = byId("pair-detail");
  const leads = cases.map((each) => each.lead);
  const top = Math.max(0, leads[0] ?? 0), span = top - Math.min(0, leads.at(-1) ?? 0) || 1;
  let current = 0;

  const slots = cases.map((each, index) => {
    const bar = element("i", { className: each.lead > 0 ? "win" : "loss" });
    bar.style.top = `${(100 * (top - Math.max(each.lead, 0))) / span}%`;
    bar.style.height = `${(100 * Math.abs(each.lead)) / span}%`;
    const slot = element("button", { type: "button", tabIndex: index ? -1 : 0 }, bar);
    slot.classList.toggle("pictured", Boolean(each.open));
    slot.setAttribute("aria-label", each.text);
    slot.onfocus = () => describe(index);
    return slot;
  });

  function describe(index) {
    slots[current].classList.remove("current");
    slots[current].tabIndex = -1;
    slots[(current = index)].classList.add("current");
    slots[index].tabIndex = 0;
    const { text, open } = cases[index];
    const link = element("button", { type: "button", className: "link", onclick: open }, "Show its pictures");
    detail.replaceChildren(`${text}. `, open ? link : "This file has no pictures of these two results.");
  }

  // Bars may be narrower than a finger, so one slides along them, and opens pictures by the link.
  let isTouch = false;
  chart.onpointerdown = chart.onpointermove = (event) => {
    isTouch = event.pointerType === "touch";
    if (!slots.length) return;
    const [from, to] = [slots[0].getBoundingClientRect().left, slots.at(-1).getBoundingClientRect().right];
    const index = Math.floor((slots.length * (event.clientX - from)) / (to - from));
    if (index in slots) describe(index);
  };
  chart.onclick = (event) => {
    const isKey = event.detail === 0;
    if (event.target !== chart && (isKey || !isTouch)) cases[current].open?.();
  };
  chart.onkeydown = (event) => slots[slid(event, slots.indexOf(event.target), slots.length - 1)]?.focus();

  chart.style.gap = cases.length > 60 ? "0" : "";
  chart.style.setProperty("--zero", `${(100 * top) / span}%`);
  chart.replaceChildren(...slots);
  chart.hidden = !cases.length;
  detail.replaceChildren();
  if (cases.length) describe(0);
}
