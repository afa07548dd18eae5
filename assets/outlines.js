// Draws the borders that fusdash/figures/areas.py puts into a figure.
(() => {
  // Stroking takes far longer for one long path than for the same lines in many short ones.
  const NUMBERS_A_STROKE = 4 * 32;
  const stroke = (pen, { ends, color, width }, { xaxis, yaxis }) => {
    const numbers = dash_clientside.figures.valuesOf(ends);
    const [x, y] = [(i) => xaxis._b + xaxis._m * numbers[i], (i) => yaxis._b + yaxis._m * numbers[i + 1]];
    Object.assign(pen, { strokeStyle: color, lineWidth: width });
    for (let first = 0; first < numbers.length; first += NUMBERS_A_STROKE) {
      pen.beginPath();
      for (let i = first; i < Math.min(first + NUMBERS_A_STROKE, numbers.length); i += 4) {
        pen.moveTo(x(i), y(i));
        pen.lineTo(x(i + 2), y(i + 2));
      }
      pen.stroke();
    }
  };

  // The borders of an atlas and of its ROIs can be 100,000 lines. On a canvas they cost nothing until they change.
  const drawOutlines = (plot, traces = plot.data) => {
    const outlines = traces.flatMap(({ meta, visible }) => (visible !== false && meta?.outline) || []);
    let canvas = plot.querySelector(".map-outlines");
    if (!canvas && !outlines.length) return;
    if (!canvas) {
      canvas = Object.assign(document.createElement("canvas"), { className: "map-outlines" });
      plot.querySelector(".main-svg").after(canvas);
    }
    const { xaxis, yaxis } = plot._fullLayout;
    if (!xaxis?._length) return;
    const box = { left: xaxis._offset, top: yaxis._offset, width: xaxis._length, height: yaxis._length };
    const drawing = [...Object.values(box), ...xaxis.range, ...yaxis.range, devicePixelRatio, ...outlines.flatMap(({ ends, color }) => [ends.bdata, color])];
    if (canvas.drawing?.length === drawing.length && drawing.every((one, i) => one === canvas.drawing[i])) return;
    for (const [side, pixels] of Object.entries(box)) canvas.style[side] = `${pixels}px`;
    const [width, height] = [box.width, box.height].map((pixels) => Math.round(pixels * devicePixelRatio));
    Object.assign(canvas, { drawing, width, height, hidden: !outlines.length });
    const pen = canvas.getContext("2d");
    pen.scale(width / box.width, height / box.height);
    for (const outline of outlines) stroke(pen, outline, plot._fullLayout);
  };

  const isUnheard = dash_clientside.figures.unheard();
  const listen = () => {
    pending = null;
    for (const plot of [...document.querySelectorAll(".js-plotly-plot")].filter((one) => one.data && isUnheard(one))) {
      // A change of `meta` alone is no reason for Plotly to draw.
      for (const event of ["plotly_afterplot", "plotly_react"]) plot.on(event, () => drawOutlines(plot));
      drawOutlines(plot);
    }
  };
  let pending = null;
  new MutationObserver(() => (pending ??= requestAnimationFrame(listen))).observe(document.body, { childList: true, subtree: true });

  dash_clientside.outlines = { drawOutlines };
})();
