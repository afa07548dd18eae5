// Names the atlas area under the pointer, on any map that has the outlines of fusdash/figures/areas.py.
// It leaves Plotly's own hovering alone, which maps use for their values.
(() => {
  const tag = Object.assign(document.createElement("div"), { className: "area-name", hidden: true });
  document.body.append(tag);

  const areaAt = (plot, event) => {
    const meta = plot?.data?.find(({ meta, visible }) => meta?.areas && visible !== false)?.meta.areas;
    if (!meta) return "";
    const { xaxis, yaxis } = plot._fullLayout;
    const box = plot.getBoundingClientRect();
    const [left, right, bottom, top] = meta.extent;
    const [height, width] = meta.shape;
    const column = Math.floor((width * (xaxis.p2d(event.clientX - box.left - xaxis._offset) - left)) / (right - left));
    const row = Math.floor((height * (yaxis.p2d(event.clientY - box.top - yaxis._offset) - top)) / (bottom - top));
    if (!(row >= 0 && row < height && column >= 0 && column < width)) return "";
    const [starts, labels] = [meta.starts, meta.labels].map(dash_clientside.figures.valuesOf);
    return meta.titles[labels[starts.findLastIndex((start) => start <= row * width + column)]];
  };

  document.addEventListener("mousemove", (event) => {
    tag.textContent = areaAt(event.target.closest?.(".js-plotly-plot"), event);
    tag.hidden = !tag.textContent;
    if (tag.hidden) return;
    tag.style.left = `${Math.min(event.clientX + 12, innerWidth - tag.offsetWidth - 4)}px`;
    tag.style.top = `${event.clientY + 26}px`;
  });
  document.addEventListener("scroll", () => (tag.hidden = true), true);
})();
