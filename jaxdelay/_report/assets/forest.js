// Draws a forest plot from forests.py, with its panels in as many rows as the width calls for.
function drawForest(element, data, layout, { panels, panel_height, label_width }, config) {
  const [LEAST_WIDTH, ROOMY_WIDTH, GAP, BELOW] = [130, 220, 18, 54];
  let drawnAt = 0;

  function draw() {
    const width = element.clientWidth;
    if (!width || width === drawnAt) return;
    drawnAt = width;
    const room = width - label_width - layout.margin.r;
    const rows = Math.ceil(panels / Math.max(1, Math.floor((room + GAP) / (LEAST_WIDTH + GAP))));
    const columns = Math.ceil(panels / rows);
    const [across, down] = [(room + GAP) / columns, panel_height + BELOW];
    const total = rows * down - BELOW;
    const wrapped = structuredClone(layout);
    for (let place = 0; place < panels; place++) {
      const [left, top] = [(place % columns) * across, total - Math.floor(place / columns) * down];
      const number = place ? place + 1 : "";
      wrapped[`xaxis${number}`].domain = [left / room, Math.min(1, (left + across - GAP) / room)];
      if (across > ROOMY_WIDTH) Object.assign(wrapped[`xaxis${number}`], { tickmode: "auto", nticks: 5 });
      wrapped[`yaxis${number}`].domain = [(top - panel_height) / total, top / total];
      wrapped[`yaxis${number}`].showticklabels = !left;
    }
    Object.assign(wrapped, { width, height: total + layout.margin.t + layout.margin.b });
    wrapped.margin.l = label_width;
    Plotly.react(element, data, wrapped, { ...config, responsive: false });
  }

  draw();
  new ResizeObserver(() => requestAnimationFrame(draw)).observe(element);
}
