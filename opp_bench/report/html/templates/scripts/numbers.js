// Print a number exactly as `Score.text` does in Python. Means and intervals arrive as text; only
// the gaps of single images, which are too many to store, are worked out here.
function printed(value, digits, signed = false) {
  const size = Math.abs(value), exact = size.toFixed(100), end = exact.indexOf(".") + 1 + digits;
  const cut = exact.slice(0, end).replace(/\.$/, "");
  // Python rounds an exact half to the even digit, where toFixed rounds it up.
  const staysEven = /^50*$/.test(exact.slice(end)) && cut.at(-1) % 2 === 0;
  return (value < 0 ? "-" : signed ? "+" : "") + (staysEven ? cut : size.toFixed(digits));
}
