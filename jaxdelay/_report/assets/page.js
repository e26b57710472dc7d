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
  let waiting = false;

  function draw() {
    waiting = false;
    const layout = structuredClone(curves.chart.layout);
    // Zoom and hidden images survive a redraw, until the alignment changes.
    layout.uirevision = view.alignment.label;
    curves.datasets.forEach((data, index) => {
      const { limits, time_range } = view.alignment.datasets[index];
      layout[data.axes.x.replace("x", "xaxis")].range = time_range.map((time) => timePosition(data, time));
      layout[data.axes.main.replace("y", "yaxis")].range = [...limits[Number(view.withMicrolensing)]];
    });
    buttons.forEach((button, index) => {
      const { arrival } = curves.alignments[index];
      button.setAttribute("aria-pressed", arrival.every((days, k) => days === view.shifts[k]));
    });
    document.getElementById("by-hand").hidden = view.alignment.arrival.every((days, k) => days === view.shifts[k]);
    Plotly.react(plot, curveTraces(curves, view), layout, CONFIG);
  }

  // A telescope's points lie within the images' traces, so Plotly cannot hide them by itself.
  function toggleTelescope({ data, curveNumber }) {
    const { telescope } = data[curveNumber];
    if (telescope === undefined) return true;
    if (!view.hidden.delete(telescope)) view.hidden.add(telescope);
    drawSoon();
    return false;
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
    const isNew = view.alignment !== curves.alignments[index];
    // Otherwise a double click would zoom out to the range of the first alignment drawn.
    if (isNew) Plotly.purge(plot);
    view.alignment = curves.alignments[index];
    view.shifts = [...shifts];
    sliders.forEach((inputs, image) => {
      centre(inputs, view.shifts[image]);
      inputs[1].value = view.shifts[image];
    });
    draw();
    if (isNew) plot.on("plotly_legendclick", toggleTelescope);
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

  function drawChart(element) {
    const { data, layout } = contentOf(element);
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
