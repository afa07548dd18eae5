// The Polygon tool takes clicked corners. Plotly itself only knows dragging, which still works.
(() => {
  const NEAR_PX = 6;
  let corners = []; // on the map's axes
  let plot, pressed;

  const offsets = () => {
    const { left, top } = plot.getBoundingClientRect();
    return [left + plot._fullLayout.xaxis._offset, top + plot._fullLayout.yaxis._offset];
  };
  const inPlot = ([x, y]) => {
    const { xaxis, yaxis } = plot._fullLayout;
    return [xaxis._offset + xaxis.d2p(x), yaxis._offset + yaxis.d2p(y)];
  };
  const onAxes = ({ clientX, clientY }) => {
    const [left, top] = offsets();
    return [plot._fullLayout.xaxis.p2d(clientX - left), plot._fullLayout.yaxis.p2d(clientY - top)];
  };
  const isNear = (first, second) => Math.hypot(...inPlot(first).map((px, i) => px - inPlot(second)[i])) <= NEAR_PX;

  const draw = (pointer) => {
    document.querySelector(".polygon-draft")?.remove();
    if (!corners.length || !plot.isConnected) return;
    const line = [...corners, ...(pointer ? [pointer] : [])].map(inPlot).join("L");
    const dots = corners.map((corner) => `M${inPlot(corner)}m-3,-3h6v6h-6z`).join("");
    const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
    path.setAttribute("class", "polygon-draft");
    path.setAttribute("d", `M${line}${dots}`);
    plot.querySelector(".zoomlayer").append(path);
  };

  const keep = (count) => {
    corners = corners.slice(0, count);
    draw();
  };

  const finish = () => {
    if (corners.length < 3) return;
    const shapes = [{ type: "path", path: `M${corners.join("L")}Z` }];
    dash_clientside.set_props("explore-map", { relayoutData: { shapes } });
    keep(0);
  };

  addEventListener(
    "pointerdown",
    (event) => {
      const under = event.target.closest?.("#explore-map .nsewdrag")?.closest(".js-plotly-plot");
      pressed = event.button === 0 && under?._fullLayout.dragmode === "drawclosedpath" ? event : null;
      if (!pressed || under !== plot) keep(0);
      if (pressed) plot = under;
    },
    true,
  );

  addEventListener(
    "pointerup",
    (event) => {
      if (!pressed) return;
      const corner = onAxes(event);
      pressed = null;
      // A click on the last corner is the second half of a double click.
      if (corners.length && (isNear(corner, corners[0]) || isNear(corner, corners.at(-1)))) return finish();
      corners.push(corner);
      draw();
    },
    true,
  );

  addEventListener("pointermove", (event) => {
    // A freehand stroke is no click, although it ends where it began.
    if (pressed && !isNear(onAxes(pressed), onAxes(event))) {
      pressed = null;
      keep(0);
    }
    if (corners.length && plot.isConnected) draw(onAxes(event));
  });

  addEventListener("keydown", ({ key }) => {
    if (!corners.length || !plot.isConnected) return;
    if (key === "Enter") finish();
    if (key === "Backspace") keep(-1);
    if (key === "Escape") keep(0);
  });
})();
