"use strict";
// A narrow screen shows the panels of a picture one below the other. Each is a window on a copy of the picture.
function stackPanels(picture) {
  const stack = Object.assign(document.createElement("div"), { className: "panels" });
  const shape = picture.naturalWidth / picture.naturalHeight;
  for (const [left, top, width, height] of JSON.parse(picture.dataset.panels)) {
    const panel = stack.appendChild(document.createElement("div"));
    panel.style.aspectRatio = (shape * width) / height;
    panel.style.maxWidth = `${width * picture.naturalWidth}px`;
    const copy = panel.appendChild(Object.assign(new Image(), { src: picture.src, alt: picture.alt }));
    Object.assign(copy.style, { width: `${100 / width}%`, transform: `translate(${-100 * left}%, ${-100 * top}%)` });
  }
  picture.before(stack);
}
addEventListener("load", () => document.querySelectorAll("img[data-panels]").forEach(stackPanels));
