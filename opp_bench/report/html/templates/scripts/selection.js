// Show the parts of the page that belong to the chosen selection rule and kind of spread.
const chosenRule = () => offer("rule", DATA.rules, DATA.ownRule);
const chosenSpread = () => (ticked("intervals") ? "intervals" : "std");

drawers.push(() => {
  const rule = chosenRule(), spread = chosenSpread();
  for (const part of document.querySelectorAll("[data-rule], [data-under]")) {
    const { dataset } = part;
    part.hidden = (dataset.rule ?? dataset.under) !== rule || (dataset.spread ?? spread) !== spread;
  }
  for (const notice of document.querySelectorAll("[data-unless]")) {
    notice.hidden = notice.dataset.unless === rule;
  }
});
