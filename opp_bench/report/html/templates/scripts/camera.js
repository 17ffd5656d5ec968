// The one zoom and position that all of the viewer's panels share. Lengths are in screen pixels.
class Camera {
  static LARGEST = 64;

  // `centre` is the point of the image in the middle of a panel, as shares of its width and height.
  constructor(centre) {
    this.centre = centre;
    this.chosenScale = null;
  }

  // Take the sizes of the image and of a panel, and keep the image within the panel.
  frame(image, panel) {
    this.image = image;
    this.panel = panel;
    this.centre = this.centre.map((share, i) => {
      const margin = Math.min(panel[i] / this.extent[i] / 2, 0.5);
      return Math.min(Math.max(share, margin), 1 - margin);
    });
  }

  // The screen pixels to each image pixel. It starts as a whole number, so that pixels look alike.
  get scale() {
    const ratios = this.panel.map((side, i) => side / this.image[i]), fit = Math.min(...ratios);
    const filling = Math.min(Math.max(...ratios), 1.5 * fit); // unless that would hide most of the image
    const wanted = this.chosenScale ?? Math.max(Math.round(devicePixelRatio), Math.ceil(filling));
    return Math.max(Math.min(wanted, Camera.LARGEST * devicePixelRatio), fit < 1 ? fit : Math.floor(fit));
  }

  get extent() {
    return this.image.map((side) => side * this.scale);
  }

  get corner() {
    return this.centre.map((share, i) => Math.round(this.panel[i] / 2 - share * this.extent[i]));
  }

  get showsAll() {
    return this.extent.every((side, i) => side <= this.panel[i] + 0.5);
  }

  pan(shift) {
    this.centre = this.centre.map((share, i) => share - shift[i] / this.extent[i]);
  }

  // Zoom to `scale`, keeping still the point that lies at `offset` from the middle of a panel.
  zoomTo(scale, offset = [0, 0]) {
    const before = this.extent;
    this.chosenScale = scale;
    this.centre = this.centre.map((share, i) => share + offset[i] * (1 / before[i] - 1 / this.extent[i]));
  }

  // Zoom in or out by about a factor of two, to a whole scale where there is one.
  step(direction, offset) {
    const scale = this.scale * 2 ** direction;
    this.zoomTo(scale > 0.7 ? Math.round(scale) : scale, offset);
  }
}
