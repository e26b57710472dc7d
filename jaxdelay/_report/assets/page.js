// Draws a lens's page, and connects its controls.
(function () {
  "use strict";
  const CONFIG = {
    responsive: true, displaylogo: false, typesetMath: false, showTips: false, doubleClick: "reset",
    // Plotly's own choice of buttons may hold one that uploads the chart.
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
    toImageButtonOptions: { format: "svg" },
  };
  const all = (selector) => [...document.querySelectorAll(selector)];
  const contentOf = (element) => JSON.parse(element.querySelector("script").textContent);

  const plot = document.getElementById("curves");
  const curves = contentOf(plot);
  const sliders = all(".slider").map((row) => [...row.querySelectorAll("input")]);
  const buttons = all("[data-alignment]");
  const takenOut = document.getElementById("without-microlensing");
  const view = { alignment: null, shifts: [], withMicrolensing: false, hidden: new Set() };
  const zoom = { revision: 1, isIn: false, times: [] };
  // Plotly itself would zoom out to the first ranges that it drew, whatever is shown now.
  const home = { name: "home", title: "Reset axes", icon: Plotly.Icons.home, click: drawWhole };
  const CURVES_CONFIG = { ...CONFIG, doubleClick: false, modeBarButtons: [["zoom2d", "pan2d", home, "toImage"]] };
  let waiting = false;

  // The fitted range, which grows only if a shift takes points out of it.
  function timeRange(data) {
    const sharing = [...curves.datasets.entries()].filter(([, other]) => other.timeline === data.timeline);
    const times = sharing.flatMap(([index, { images }]) => [
      ...view.alignment.datasets[index].span,
      ...images.flatMap(({ time, index }) => time.map((each) => each - view.shifts[index])),
    ]);
    const [low, high] = [Math.min(...times), Math.max(...times)];
    return [low - 0.015 * (high - low), high + 0.015 * (high - low)].map((time) => timePosition(data, time));
  }

  function draw() {
    waiting = false;
    const layout = structuredClone(curves.chart.layout);
    // A zoom survives a redraw, as long as this and the ranges given stay the same.
    layout.uirevision = zoom.revision;
    if (!zoom.isIn) zoom.times = curves.datasets.map(timeRange);
    curves.datasets.forEach((data, index) => {
      const limits = view.alignment.datasets[index].limits[Number(view.withMicrolensing)];
      layout[data.axes.x.replace("x", "xaxis")].range = [...zoom.times[index]];
      layout[data.axes.main.replace("y", "yaxis")].range = data.inverted ? [limits[1], limits[0]] : [...limits];
    });
    const isAt = ({ arrival }) => arrival.every((days, k) => days === view.shifts[k]);
    buttons.forEach((button, index) => button.setAttribute("aria-pressed", isAt(curves.alignments[index])));
    document.getElementById("by-hand").hidden = isAt(view.alignment);
    document.getElementById("shown").textContent = viewInWords(isAt(view.alignment));
    Plotly.react(plot, curveTraces(curves, view), layout, CURVES_CONFIG);
  }

  // For paper, which has no controls.
  function viewInWords(isFitted) {
    const delays = all(".slider b").map((name, image) => `${name.textContent} ${view.shifts[image]} d`);
    const lensing = takenOut ? ` Microlensing is ${takenOut.checked ? "taken out" : "left in"}.` : "";
    return `Alignment: ${isFitted ? view.alignment.label : "shifted without a new fit"}. Delays: ${delays.join(", ")}.${lensing}`;
  }

  // Plotly cannot hide these by itself: a telescope's points lie within the images' traces,
  // and an image's rings and arrows outside its own.
  function toggleGroup({ data, curveNumber }) {
    const group = data[curveNumber].legendgroup;
    if (!view.hidden.delete(group)) view.hidden.add(group);
    drawSoon();
    return false;
  }

  function zoomOut() {
    Object.assign(zoom, { revision: zoom.revision + 1, isIn: false });
  }

  function drawWhole() {
    zoomOut();
    drawSoon();
  }

  function drawSoon() {
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  }

  function centre([range], days) {
    const reach = Math.max(30, Math.ceil(Math.abs(days) / 4));
    Object.assign(range, { min: Math.round(days) - reach, max: Math.round(days) + reach, value: days });
  }

  function align(index, shifts = curves.alignments[index].arrival) {
    if (view.alignment !== curves.alignments[index]) zoomOut();
    view.alignment = curves.alignments[index];
    view.shifts = [...shifts];
    sliders.forEach((inputs, image) => {
      centre(inputs, view.shifts[image]);
      inputs[1].value = view.shifts[image];
    });
    draw();
  }

  sliders.forEach(([range, number], image) => {
    range.addEventListener("input", () => {
      number.value = view.shifts[image] = range.valueAsNumber;
      drawSoon();
    });
    number.addEventListener("input", () => {
      if (!(Math.abs(number.valueAsNumber) <= 1e5)) return;
      view.shifts[image] = number.valueAsNumber;
      centre([range], number.valueAsNumber);
      drawSoon();
    });
  });
  buttons.forEach((button, index) => button.addEventListener("click", () => align(index)));
  takenOut?.addEventListener("change", () => {
    view.withMicrolensing = !takenOut.checked;
    draw();
  });
  align(0);
  plot.on("plotly_legendclick", toggleGroup);
  plot.on("plotly_doubleclick", drawWhole);
  plot.on("plotly_relayout", (changes) => (zoom.isIn ||= Object.keys(changes).some((key) => key.startsWith("xaxis"))));

  function drawChart(element) {
    const { data, layout, forest } = contentOf(element);
    if (forest) return drawForest(element, data, layout, forest, CONFIG);
    Plotly.newPlot(element, data, layout, CONFIG);
    // A triangle holds the number of its alignment, or else each image's delay.
    element.on("plotly_click", ({ points: [{ customdata }] }) => {
      if (customdata == null) return;
      if (Array.isArray(customdata)) align(0, customdata);
      else align(customdata);
      document.getElementById("light-curves").scrollIntoView();
    });
  }

  for (const element of all(".chart")) {
    const fold = element.closest("details");
    if (fold) fold.addEventListener("toggle", () => drawChart(element), { once: true });
    else drawChart(element);
  }

  for (const button of all("[data-copy]")) {
    button.addEventListener("click", () => {
      // The text stays selected, for browsers that refuse the clipboard to a local file.
      const source = document.getElementById(button.dataset.copy);
      getSelection().selectAllChildren(source);
      navigator.clipboard?.writeText(source.textContent).then(() => (button.textContent = "Copied"), () => {});
    });
  }
})();
