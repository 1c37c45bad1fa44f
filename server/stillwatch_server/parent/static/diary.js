// Arrow keys move among the half hours, so that the whole grid is one stop for the Tab key.
const grid = document.querySelector(".half-hours");
const boxes = [...grid.querySelectorAll("input")];

function makeTabStop(chosen) {
  for (const box of boxes) box.tabIndex = box === chosen ? 0 : -1;
}

makeTabStop(boxes[0]);
grid.addEventListener("focusin", (event) => makeTabStop(event.target));
grid.addEventListener("keydown", (event) => {
  const columns = getComputedStyle(grid).gridTemplateColumns.split(" ").length;
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
  if (!step || event.altKey) return;
  event.preventDefault();
  boxes[boxes.indexOf(event.target) + step]?.focus();
});
