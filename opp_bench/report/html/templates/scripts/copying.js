// The buttons that copy the score table, or the paragraph for a paper, as it is now shown.
function textToCopy({ copy, format }) {
  const copies = choices.math ? DATA.copiesWithMath : DATA.copies;
  return copies[chosenRule()][copy === "table" ? chosenSpread() : copy][format];
}

// The clipboard may be closed to the page. The text is then shown, for the reader to copy.
async function copy(button) {
  const text = textToCopy(button.dataset), section = button.closest("section");
  const status = section.querySelector(".copied"), box = section.querySelector("textarea");
  try {
    await navigator.clipboard.writeText(text);
    status.value = `Copied ${button.dataset.what}.`;
  } catch {
    Object.assign(box, { hidden: false, value: text }).select();
    status.value = document.execCommand("copy") ? `Copied ${button.dataset.what}.` : "Copy it from below.";
  }
}

for (const button of document.querySelectorAll("[data-copy]")) button.onclick = () => copy(button);

drawers.push(() => {
  ticked("math");
  for (const status of document.querySelectorAll(".copied")) status.value = "";
  for (const box of document.querySelectorAll("textarea")) box.hidden = true;
});
