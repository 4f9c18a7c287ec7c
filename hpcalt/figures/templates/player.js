"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const products = JSON.parse(byId("frames").textContent);
  const [product, from, to, speed, slider, play] =
    ["product", "from", "to", "speed", "slider", "play"].map(byId);
  let frames = []; // [date, image] of the maps between the two dates
  let timer = null;

  function show(index) {
    slider.value = index;
    const [date, image] = frames[index];
    byId("frame").src = image;
    byId("date").textContent = date;
    slider.setAttribute("aria-valuetext", date);
    new Image().src = frames[(index + 1) % frames.length][1]; // so that playing does not flicker
  }

  function nearest(list, date) {
    const away = list.map(([day]) => Math.abs(Date.parse(day) - Date.parse(date)));
    return Math.max(away.indexOf(Math.min(...away)), 0);
  }

  function choose() {
    const all = products[product.selectedIndex].frames;
    const [first, last] = [from.value || from.min, to.value || to.max].sort();
    frames = all.filter(([day]) => day >= first && day <= last);
    if (!frames.length) frames = [all[nearest(all, first)]];
    slider.max = frames.length - 1;
    show(nearest(frames, byId("date").textContent || first));
  }

  const step = (by) => show((Number(slider.value) + by + frames.length) % frames.length);

  function run(playing) {
    clearInterval(timer);
    timer = playing ? setInterval(step, 1000 / speed.value, 1) : null;
    play.textContent = playing ? "Pause" : "Play";
  }

  const days = products.flatMap(({ frames }) => frames.map(([day]) => day)).sort();
  from.value = from.min = to.min = days[0];
  to.value = from.max = to.max = days[days.length - 1];
  for (const control of [product, from, to]) control.addEventListener("change", choose);
  speed.addEventListener("change", () => run(timer !== null));
  play.addEventListener("click", () => run(timer === null));
  slider.addEventListener("input", () => { run(false); show(Number(slider.value)); });
  byId("previous").addEventListener("click", () => { run(false); step(-1); });
  byId("next").addEventListener("click", () => { run(false); step(1); });
  choose();
})();
