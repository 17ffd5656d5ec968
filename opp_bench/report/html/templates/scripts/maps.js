// The canvases that the viewer draws from: a picture, its error map, and maps of A − B.
const LARGEST_ERROR = 20, LARGEST_ERROR_GAP = 5;
// The first runs from dark to light and the second from blue to orange, so both suit colour-blind readers.
const HEAT = [[0, 0, 4], [87, 16, 110], [188, 55, 84], [249, 142, 9], [252, 255, 164]];
const DIVERGING = [[5, 70, 150], [110, 170, 220], [247, 247, 247], [245, 165, 90], [170, 60, 0]];

function shade(colours, share) {
  const place = Math.min(Math.max(share, 0), 0.9999) * (colours.length - 1), step = Math.floor(place);
  return colours[step].map((low, i) => low + (colours[step + 1][i] - low) * (place - step));
}

// Return `make`, but with its latest results kept, since a map takes a moment and much memory.
function cached(make, most = 48) {
  const kept = new Map();
  return (...indices) => {
    const key = indices.join(), result = kept.get(key) ?? make(...indices);
    kept.delete(key);
    kept.set(key, result);
    if (kept.size > most) kept.delete(kept.keys().next().value);
    return result;
  };
}

// Return a canvas of this size, with the colour `colourAt(index)` at each pixel.
function painted({ width, height }, colourAt) {
  const pixels = new ImageData(width, height), canvas = element("canvas", { width, height });
  pixels.data.fill(255);
  for (let index = 0; index < width * height; index++) pixels.data.set(colourAt(index), 4 * index);
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

// Below, a picture is named by its index in DATA.pictures.
const picture = cached(async (index) => {
  const image = element("img", { src: DATA.pictures[index] });
  await image.decode();
  const canvas = element("canvas", { width: image.width, height: image.height });
  canvas.getContext("2d", { willReadFrequently: true }).drawImage(image, 0, 0);
  return canvas;
});

async function samples(index) {
  const canvas = await picture(index);
  return canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
}

const errors = cached(async (index, clean) => {
  const [result, truth] = await Promise.all([samples(index), samples(clean)]);
  const error = (_, pixel) => ciede2000(toLab(truth, 4 * pixel), toLab(result, 4 * pixel));
  return Float32Array.from({ length: result.length / 4 }, error);
});

const errorMap = cached(async (index, clean) => {
  const found = await errors(index, clean);
  return painted(await picture(index), (pixel) => shade(HEAT, found[pixel] / LARGEST_ERROR));
});

const errorGapMap = cached(async (a, b, clean) => {
  const [ofA, ofB] = await Promise.all([errors(a, clean), errors(b, clean)]);
  const share = (pixel) => 0.5 + (ofA[pixel] - ofB[pixel]) / (2 * LARGEST_ERROR_GAP);
  return painted(await picture(a), (pixel) => shade(DIVERGING, share(pixel)));
});

// A − B around middle grey. Its `gain` is the largest power of two that clips under 1% of the samples.
const differenceMap = cached(async (a, b) => {
  const [ofA, ofB] = await Promise.all([samples(a), samples(b)]);
  const gaps = Int16Array.from(ofA, (value, at) => value - ofB[at]);
  const clipped = (gain) => gaps.reduce((count, gap) => count + (Math.abs(gap) * gain > 127), 0);
  const gain = [32, 16, 8, 4, 2].find((each) => clipped(each) < (0.01 * gaps.length * 3) / 4) ?? 1;
  const colourAt = (pixel) => [0, 1, 2].map((channel) => 128 + gain * gaps[4 * pixel + channel]);
  return Object.assign(painted(await picture(a), colourAt), { gain });
});
