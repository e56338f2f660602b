"use strict";
{
  const { times, frames } = JSON.parse(document.getElementById("frames").textContent);
  const [slider, button, now] = ["time", "play", "now"].map((id) => document.getElementById(id));
  const pictures = [...document.querySelectorAll(".frame")];
  // The page itself holds the last frame, so that it shows without a script.
  frames.push(pictures.map((picture) => picture.src));
  let timer = null;

  const show = (index) => {
    slider.value = index;
    pictures.forEach((picture, i) => (picture.src = frames[index][i]));
    now.textContent = times[index];
    slider.setAttribute("aria-valuetext", now.textContent);
  };
  const pause = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  const advance = () => {
    show((slider.valueAsNumber + 1) % times.length);
    if (slider.valueAsNumber === times.length - 1) pause();
  };

  slider.addEventListener("input", () => {
    pause();
    show(slider.valueAsNumber);
  });
  button.addEventListener("click", () => {
    if (timer !== null) return pause();
    timer = setInterval(advance, Math.min(500, 6000 / times.length));
    button.textContent = "Pause";
    advance();
  });
}
