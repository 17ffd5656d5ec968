// CIEDE2000 (Sharma, Wu and Dalal, 2005). Error maps are computed here, to keep the file small.
const LINEAR = Array.from({ length: 256 }, (_, level) => {
  const v = level / 255;
  return v > 0.04045 ? ((v + 0.055) / 1.055) ** 2.4 : v / 12.92;
});

function toLab(bytes, at) {
  const r = LINEAR[bytes[at]], g = LINEAR[bytes[at + 1]], b = LINEAR[bytes[at + 2]];
  const bend = (t) => (t > 0.008856 ? Math.cbrt(t) : 7.787 * t + 16 / 116);
  const x = bend((0.412453 * r + 0.35758 * g + 0.180423 * b) / 0.95047);
  const y = bend(0.212671 * r + 0.71516 * g + 0.072169 * b);
  const z = bend((0.019334 * r + 0.119193 * g + 0.950227 * b) / 1.08883);
  return [116 * y - 16, 500 * (x - y), 200 * (y - z)];
}

function ciede2000([l1, a1, b1], [l2, a2, b2]) {
  const { PI, abs, atan2, cos, exp, hypot, sin, sqrt } = Math;
  const degree = PI / 180;
  const vivid = (chroma) => sqrt(chroma ** 7 / (chroma ** 7 + 25 ** 7));
  const stretch = 1.5 - vivid((hypot(a1, b1) + hypot(a2, b2)) / 2) / 2;
  const polar = (a, b) => [hypot(a * stretch, b), (atan2(b, a * stretch) + 2 * PI) % (2 * PI)];
  const [c1, h1] = polar(a1, b1), [c2, h2] = polar(a2, b2);
  const wraps = abs(h2 - h1) > PI;
  const turn = h2 - h1 - (wraps ? Math.sign(h2 - h1) * 2 * PI : 0);
  const hue = ((h1 + h2) / 2 + (wraps ? PI : 0)) % (2 * PI);
  const chroma = (c1 + c2) / 2, offset = ((l1 + l2) / 2 - 50) ** 2;
  const t = 1 - 0.17 * cos(hue - 30 * degree) + 0.24 * cos(2 * hue)
    + 0.32 * cos(3 * hue + 6 * degree) - 0.2 * cos(4 * hue - 63 * degree);
  const dl = (l2 - l1) / (1 + (0.015 * offset) / sqrt(20 + offset));
  const dc = (c2 - c1) / (1 + 0.045 * chroma);
  const dh = (2 * sqrt(c1 * c2) * sin(turn / 2)) / (1 + 0.015 * chroma * t);
  const rotation = 2 * vivid(chroma) * sin(60 * degree * exp(-(((hue / degree - 275) / 25) ** 2)));
  return sqrt(dl * dl + dc * dc + dh * dh - rotation * dc * dh);
}
