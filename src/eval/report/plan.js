// Pans and zooms the map, and keeps its scale bar true.
const plan = document.querySelector(".plan svg");
const bar = document.querySelector(".plan .scale");
const view = plan.viewBox.baseVal;
const home = plan.getAttribute("viewBox");

function drawScale() {
  const pixelsPerMetre = plan.getScreenCTM().a;
  const most = 160 / pixelsPerMetre;
  const decade = 10 ** Math.floor(Math.log10(most));
  const metres = Number(([5, 2, 1].find((step) => step * decade <= most) * decade).toPrecision(1));
  bar.style.width = `${metres * pixelsPerMetre}px`;
  bar.textContent = metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
}

function zoom(factor, about) {
  if (view.width * factor < 0.05 || view.width * factor > 1e8) return;
  view.x = about.x + (view.x - about.x) * factor;
  view.y = about.y + (view.y - about.y) * factor;
  view.width *= factor;
  view.height *= factor;
  drawScale();
}

for (const button of document.querySelectorAll(".zoom button")) {
  button.onclick = () => zoom(button.dataset.zoom, { x: view.x + view.width / 2, y: view.y + view.height / 2 });
}
plan.addEventListener("wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey) return;
  event.preventDefault();
  const pointer = new DOMPoint(event.clientX, event.clientY).matrixTransform(plan.getScreenCTM().inverse());
  zoom(event.deltaY > 0 ? 1.25 : 0.8, pointer);
}, { passive: false });
plan.onpointermove = (event) => {
  if (event.buttons !== 1) return;
  const pixelsPerMetre = plan.getScreenCTM().a;
  view.x -= event.movementX / pixelsPerMetre;
  view.y -= event.movementY / pixelsPerMetre;
};
plan.ondblclick = () => {
  plan.setAttribute("viewBox", home);
  drawScale();
};
window.onresize = drawScale;
drawScale();
