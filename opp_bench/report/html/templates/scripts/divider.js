// The line between A and B in a wipe. `share` is its place across the panel, and `draw` is called
// when that changes.
class Divider {
  constructor(draw) {
    this.draw = draw;
    this.share = 0.5;
    const line = (this.element = element("div", { id: "divider", tabIndex: 0 }));
    line.setAttribute("role", "slider");
    line.setAttribute("aria-label", "Divider between A and B");
    line.setAttribute("aria-valuenow", 50);
    line.onpointerdown = (event) => line.setPointerCapture(event.pointerId);
    line.onpointermove = (event) => {
      const { left, width } = line.parentElement.getBoundingClientRect();
      if (line.hasPointerCapture(event.pointerId)) this.moveTo((event.clientX - left) / width);
    };
    line.onkeydown = (event) => this.moveTo(slid(event, this.share, 1, 0.02) ?? this.share);
  }

  moveTo(share) {
    this.share = Math.min(Math.max(share, 0), 1);
    this.element.style.left = `${100 * this.share}%`;
    this.element.setAttribute("aria-valuenow", Math.round(100 * this.share));
    this.draw();
  }
}
