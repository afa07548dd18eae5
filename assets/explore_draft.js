// What Explore's map draws without Plotly, which would take too long: outlines, and all shapes while a slider moves.
(() => {
  const element = (name, attributes) => {
    const made = document.createElementNS("http://www.w3.org/2000/svg", name);
    for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
    return made;
  };

  const pathOf = ({ type, path, x0, x1, y0, y1 }) => {
    if (type === "path") return path;
    if (type === "line") return `M${x0},${y0}L${x1},${y1}`;
    if (type === "rect") return `M${x0},${y0}H${x1}V${y1}H${x0}Z`;
    const [arc, middle] = [`A${(x1 - x0) / 2},${(y1 - y0) / 2} 0 0 0`, (y0 + y1) / 2];
    return `M${x0},${middle}${arc} ${x1},${middle}${arc} ${x0},${middle}`;
  };

  const pathsOf = (shapes) =>
    shapes.map(({ line, ...shape }) =>
      element("path", { d: pathOf(shape), stroke: line.color, "stroke-width": line.width, "stroke-dasharray": line.dash ?? "none" }),
    );

  // The attributes of an svg element that covers the map and counts in the units of its axes.
  const frameOf = ({ _fullLayout: { xaxis, yaxis } }) => {
    const [[left, right], [bottom, top]] = [xaxis.range, yaxis.range];
    return {
      x: xaxis._offset,
      y: yaxis._offset,
      width: xaxis._length,
      height: yaxis._length,
      viewBox: `${left} ${top} ${right - left} ${bottom - top}`,
      preserveAspectRatio: "none",
    };
  };

  // Stands in for Plotly's shapes until it next draws. explore.css hides those meanwhile.
  const draftShapes = (plot, shapes) => {
    const draft = element("svg", { class: "map-draft", ...frameOf(plot) });
    draft.append(...pathsOf(shapes));
    plot.querySelector(".map-draft")?.remove();
    plot.querySelector(".zoomlayer").append(draft);
    plot.once("plotly_afterplot", () => draft.remove());
  };

  // Outlines can be megabytes long, and Plotly would parse them at every redraw. These change only when they must.
  const drawn = new WeakMap();
  const drawOutlines = (plot, outlines) => {
    let frame = plot.querySelector(".map-outlines > svg");
    if (!frame) {
      const group = element("g", { class: "map-outlines" });
      plot.querySelector(".layer-above").prepend(group);
      frame = group.appendChild(element("svg", {}));
    }
    for (const [key, value] of Object.entries(frameOf(plot))) {
      if (frame.getAttribute(key) !== String(value)) frame.setAttribute(key, value);
    }
    const before = drawn.get(frame);
    if (before?.length !== outlines.length || before.some((shape, i) => shape !== outlines[i])) {
      frame.replaceChildren(...pathsOf(outlines));
      drawn.set(frame, outlines);
    }
  };

  window.dash_clientside = { ...window.dash_clientside, draft: { draftShapes, drawOutlines } };
})();
