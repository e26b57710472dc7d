// Where a time stands on a data set's axis. Dates are UTC as text, since Plotly would take a
// number for a time in the reader's own zone.
function timePosition(data, time) {
  if (data.unix_zero === null) return time;
  return new Date((time + data.unix_zero) * 86400000).toISOString().slice(0, -1);
}

// The traces of the light curves, for a choice of alignment, shifts, microlensing and hidden groups.
// `curves` is what curves.py made; all of its text is already escaped for Plotly.
function curveTraces(curves, { alignment, shifts, withMicrolensing, hidden }) {
  const SYMBOLS = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross",
    "triangle-left", "x", "triangle-right", "pentagon", "hexagon", "star"];
  const INK = "#222222";
  const traces = [];
  const named = new Set();
  const symbol = (telescope) => SYMBOLS[telescope % SYMBOLS.length];
  const within = (value, [low, high]) => Math.max(low, Math.min(high, value));
  const plainLine = (color, width) => ({ mode: "lines", line: { color, width }, hoverinfo: "skip" });

  function legend(group, name, rank) {
    const showlegend = name !== undefined && !named.has(group);
    if (showlegend) named.add(group);
    const visible = hidden.has(group) ? "legendonly" : true;
    return { legendgroup: group, name, showlegend, legendrank: rank, visible };
  }

  function sourceAt({ span, source }, time) {
    const place = ((time - span[0]) / (span[1] - span[0])) * (source.length - 1);
    const [before, after] = [source[Math.floor(place)], source[Math.ceil(place)]];
    return before == null || after == null ? NaN : before + (after - before) * (place % 1);
  }

  curves.datasets.forEach((data, index) => {
    const fit = alignment.datasets[index];
    const dated = data.unix_zero !== null;
    const limits = fit.limits[Number(withMicrolensing)];
    const position = (time) => timePosition(data, time);
    const add = (panel, trace) =>
      data.axes[panel] && traces.push({ xaxis: data.axes.x, yaxis: data.axes[panel], ...trace });

    const step = (fit.span[1] - fit.span[0]) / (fit.source.length - 1);
    const grid = fit.source.map((_, k) => position(fit.span[0] + k * step));
    for (const side of fit.band ? [-2, 2] : []) {
      add("main", {
        x: grid, y: fit.source.map((value, k) => value + side * fit.band[k]),
        fill: side > 0 ? "tonexty" : "none", fillcolor: "rgba(120,130,145,0.2)",
        ...plainLine(INK, 0), ...legend("source"),
      });
    }

    const size = data.images.reduce((sum, image) => sum + image.time.length, 0) > 600 ? 4.5 : 6;
    for (const image of data.images) {
      const { value, residual, lensing } = fit.images[image.index];
      const [color, name] = [curves.colours[image.index], curves.names[image.index]];
      const [shift, fitted] = [shifts[image.index], alignment.arrival[image.index]];
      const group = `image ${image.index}`;
      const times = image.time.map((time) => position(time - shift));
      const isShown = (k) => !hidden.has(group) && !hidden.has(`telescope ${image.telescope[k]}`);
      const x = times.map((time, k) => (isShown(k) ? time : null));
      const y = withMicrolensing ? value.map((each, k) => each + lensing[k]) : value;
      const misses = image.time.map((time, k) => {
        const change = shift === fitted ? 0 : sourceAt(fit, time - fitted) - sourceAt(fit, time - shift);
        return residual[k] + (change + (withMicrolensing ? lensing[k] : 0)) / image.error[k];
      });
      const limit = curves.residual_limit;
      const clipped = misses.map((miss) => within(miss, [-limit, limit]));
      const [read, readError] = image.measured;
      const corrections = [...data.corrections, ...(lensing && !withMicrolensing ? ["microlensing"] : [])];
      const withError = (number, error) => number + (data.has_errors ? ` ± ${error}` : "");
      const hovertext = image.time.map((time, k) => [
        `<b>${name}</b> ${curves.telescopes[image.telescope[k]]}`,
        `observed ${dated ? position(time).slice(0, 16).replace("T", " ") + " UTC, " : ""}${data.unit} ${time}`,
        `read as ${withError(read[k], readError[k])}`,
        `drawn as ${withError(y[k]?.toFixed(4), Number(image.error[k]?.toPrecision(2)))}`,
        `value corrected for ${corrections.join(", ")}`,
        ...(data.has_errors && Math.abs(image.error[k] / readError[k] - 1) > 0.01 ? ["error rescaled by the fit"] : []),
        Number.isNaN(misses[k]) ? "beyond the fit" : `${misses[k].toFixed(1)}σ from the fit`,
      ].join("<br>"));
      const marker = { color, size, opacity: 0.8, symbol: image.telescope.map(symbol) };
      const points = { x, mode: "markers", marker, hovertext, hoverinfo: "text" };

      // One broken line draws all the error bars, far faster than one element for each.
      if (data.has_errors) {
        add("main", {
          x: x.flatMap((each) => [each, each, null]),
          y: y.flatMap((each, k) => [each - image.error[k], each + image.error[k], null]),
          opacity: 0.4, ...plainLine(color, 0.7), ...legend(group),
        });
      }
      add("main", { ...points, y, meta: group, ...legend(group, name, image.index) });
      if (lensing) add("lensing", { x: times, y: lensing, ...plainLine(color, 1.5), ...legend(group) });
      add("residual", { ...points, y: misses.map((miss) => (Math.abs(miss) > limit ? null : miss)), ...legend(group) });

      // A point beyond its panel is an arrow at the edge.
      for (const [panel, heights, ends] of [["main", y, limits], ["residual", misses, [-limit, limit]]]) {
        const beyond = [...heights.keys()].filter((k) => heights[k] < ends[0] || heights[k] > ends[1]);
        const arrow = (k) => (heights[k] > ends[1] === data.inverted ? "arrow-down" : "arrow-up");
        if (!beyond.length) continue;
        add(panel, {
          x: beyond.map((k) => x[k]), y: beyond.map((k) => within(heights[k], ends)),
          mode: "markers", marker: { color, size: 9, symbol: beyond.map(arrow), line: { color: INK, width: 0.8 } },
          hovertext: beyond.map((k) => hovertext[k]), hoverinfo: "text",
          meta: `beyond ${panel} ${image.index}`, ...legend("beyond", "beyond the axis", 13),
        });
      }
      if (data.steps.length) {
        add("main", {
          x: hidden.has(group) ? [null] : data.steps.flatMap((step) => [position(step - shift), position(step - shift), null]),
          y: data.steps.flatMap(() => [...limits, null]),
          mode: "lines", line: { color, width: 1, dash: "dot" }, hoverinfo: "skip",
          ...legend("steps", "zero-point step, removed", 12),
        });
      }
      for (const [panel, heights] of image.outliers.length ? [["main", y], ["residual", clipped]] : []) {
        add(panel, {
          x: image.outliers.map((k) => x[k]), y: image.outliers.map((k) => heights[k]),
          mode: "markers", marker: { symbol: "circle-open", size: 10, color: INK },
          hoverinfo: "skip", ...legend("outliers", "outlier", 11),
        });
      }
    }
    const label = fit.band ? "source ± 2σ" : "kernel fit";
    add("main", { x: grid, y: fit.source, ...plainLine(INK, 1), ...legend("source", label, 10) });
  });

  curves.telescopes.forEach((name, index) => curves.telescopes.length > 1 && traces.push({
    x: [null], y: [null], mode: "markers", marker: { symbol: symbol(index), color: "#6B7280", size: 7 },
    ...legend(`telescope ${index}`, name || "unnamed telescope", 20),
  }));
  return traces;
}
