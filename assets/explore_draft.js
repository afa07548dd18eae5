// While the plane slider moves, Explore's map is repainted without Plotly, which would take too long.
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

  // Stands in for Plotly's shapes until it next draws. explore.css hides those meanwhile.
  const draftShapes = (plot, shapes) => {
    const { xaxis, yaxis } = plot._fullLayout;
    const [[left, right], [bottom, top]] = [xaxis.range, yaxis.range];
    const draft = element("svg", {
      class: "map-draft",
      x: xaxis._offset,
      y: yaxis._offset,
      width: xaxis._length,
      height: yaxis._length,
      viewBox: `${left} ${top} ${right - left} ${bottom - top}`,
      preserveAspectRatio: "none",
    });
    for (const { line, ...shape } of shapes) {
      const pen = { stroke: line.color, "stroke-width": line.width, "stroke-dasharray": line.dash ?? "none" };
      draft.append(element("path", { d: pathOf(shape), ...pen }));
    }
    plot.querySelector(".map-draft")?.remove();
    plot.querySelector(".zoomlayer").append(draft);
    plot.once("plotly_afterplot", () => draft.remove());
  };

  window.dash_clientside = { ...window.dash_clientside, draft: { draftShapes } };
})();
