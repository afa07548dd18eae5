// Explore's map is put together in the browser, so that threshold and opacity need no request.
(() => {
  const setProps = (id, props) => document.getElementById("explore-map") && dash_clientside.set_props(id, props);

  const debounced = (action, milliseconds) => {
    let timer;
    return (...values) => {
      clearTimeout(timer);
      timer = setTimeout(() => action(...values), milliseconds);
    };
  };

  // The threshold's range follows the overlay's quantity: r, z, standard deviations.
  const scales = new WeakMap();
  const fitThresholdSlider = (base, { trace, quantity, threshold }) => {
    const max = Math.max(Math.abs(trace.zmin), Math.abs(trace.zmax));
    const before = scales.get(base) ?? { quantity: "Pearson r", max: 1 };
    if (before.quantity === quantity && before.max === max) return;
    scales.set(base, { quantity, max });
    const step = Number(`1e${Math.round(Math.log10(max)) - 2}`);
    const range = { max: Number((Math.ceil(max / step) * step).toPrecision(4)), step };
    setProps("explore-threshold", before.quantity === quantity ? range : { ...range, value: Number(threshold.toPrecision(3)) });
  };

  // Plotly keeps a drawn shape until this changes; then the stored ROIs take over.
  const revisions = new WeakMap();
  let lastRevision = 0;
  const revisionOf = (layer) => revisions.get(layer) ?? revisions.set(layer, ++lastRevision).get(layer);

  const withBar = (trace, y) => ({ ...trace, colorbar: { ...trace.colorbar, len: 0.5, y } });

  const composeMap = (base, overlay, layer, threshold, opacity, tool) => {
    if (overlay) fitThresholdSlider(base, overlay);
    const images = overlay ? [withBar(base.data[0], 0.25), withBar(overlay.trace, 0.75)] : base.data;
    const figure = {
      data: [...images, ...(layer?.traces ?? [])],
      layout: {
        ...structuredClone(base.layout),
        shapes: structuredClone(layer?.shapes ?? []),
        annotations: layer?.annotations ?? [],
        dragmode: tool.startsWith("draw") ? tool : "zoom",
        newshape: { line: { color: "#ffffff", width: 2 } },
        activeshape: { opacity: 0.25, fillcolor: "#ffffff" },
        uirevision: "explore",
        editrevision: layer ? revisionOf(layer) : 0,
      },
    };
    return dash_clientside.figures.withThreshold(figure, threshold, opacity);
  };

  const keepInAddress = debounced((overlay, choice, seed, lag, threshold) => {
    if (!document.getElementById("explore-map")) return;
    const query = new URLSearchParams({ overlay, choice, lag, threshold, ...(seed.length && { seed }) });
    history.replaceState(history.state, "", `?${query}`);
  }, 200);

  const reportRestingPointer = debounced((hover) => {
    const point = hover?.points[0];
    if (point) setProps("explore-hovered-point", { data: [point.x, point.y] });
  }, 90);

  window.dash_clientside = {
    ...window.dash_clientside,
    explore: { composeMap, keepInAddress, reportRestingPointer },
  };
})();
