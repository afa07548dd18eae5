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
  const fitThresholdSlider = ({ trace, quantity, threshold }) => {
    const page = document.getElementById("explore-map") ?? {};
    const max = Math.max(Math.abs(trace.zmin), Math.abs(trace.zmax));
    const isFirst = !scales.has(page);
    const before = scales.get(page) ?? { quantity: "Pearson r", max: 1 };
    scales.set(page, { quantity, max });
    if (before.quantity === quantity && before.max === max) return;
    const step = Number(`1e${Math.round(Math.log10(max)) - 2}`);
    const range = { max: Number((Math.ceil(max / step) * step).toPrecision(4)), step };
    // On a reload, the address has the threshold that the user had chosen.
    const keeps = before.quantity === quantity || (isFirst && new URLSearchParams(location.search).has("threshold"));
    setProps("explore-threshold", keeps ? range : { ...range, value: Number(threshold.toPrecision(3)) });
  };

  // Plotly keeps a drawn shape until this changes; then the stored ROIs take over.
  const revisions = new WeakMap();
  let lastRevision = 0;
  const revisionOf = (layer) => revisions.get(layer) ?? revisions.set(layer, ++lastRevision).get(layer);

  const withBar = (trace, y) => ({ ...trace, colorbar: { ...trace.colorbar, len: 0.5, y } });

  // The drawn ROIs come first, since an edit names a shape by its place in this list.
  const shapesOf = (view) => [...(roisOf(view)?.shapes ?? []), ...view.base.layout.shapes];
  const roisOf = ({ layer, outlined }) => (outlined ? layer : null);
  // Without its outlines, the atlas still names the area under the pointer.
  const outlinesOf = (view) => [
    ...view.base.data.slice(1).map((trace) => (view.outlined ? trace : { ...trace, meta: { areas: trace.meta.areas } })),
    ...(roisOf(view)?.outlines ?? []),
  ];

  const mapFigure = (view) => {
    const { base, overlay, layer, threshold, opacity, tool } = view;
    const [vessels] = base.data;
    const images = overlay?.trace ? [withBar(vessels, 0.25), withBar(overlay.trace, 0.75)] : [vessels];
    const figure = {
      data: [...images, ...outlinesOf(view)],
      layout: {
        ...structuredClone(base.layout),
        shapes: structuredClone(shapesOf(view)),
        annotations: [...(roisOf(view)?.annotations ?? []), ...base.layout.annotations],
        dragmode: tool.startsWith("draw") ? tool : "zoom",
        newshape: { line: { color: "#ffffff", width: 2 } },
        activeshape: { opacity: 0.25, fillcolor: "#ffffff" },
        editrevision: layer ? revisionOf(layer) : 0,
      },
    };
    return dash_clientside.figures.withThreshold(figure, threshold, opacity);
  };

  // The address holds what the map and the list show, for a bookmark, a saved figure and the way back.
  let listing = {};
  const shownQuery = () => {
    const { overlay, threshold, opacity, outlined } = document.getElementById("explore-map") ? shown : {};
    const map = overlay && { ...overlay.query, threshold: threshold ?? 0, opacity: opacity ?? 1, outlines: Number(outlined) };
    return { ...map, ...Object.fromEntries(Object.entries(listing).filter(([, value]) => value)) };
  };
  const keepInAddress = debounced((path) => {
    const isLoading = document.getElementById("explore-map") && !shown.overlay;
    if (location.pathname === path && !isLoading) dash_clientside.shell.keepView(shownQuery());
  }, 200);
  const keepListing = (listed) => {
    listing = listed;
    keepInAddress(location.pathname);
  };

  // A full redraw takes some 70 ms. Where the picture can be repainted, the rest waits until the user pauses.
  const PAUSE_MS = 250;
  let shown = {};
  let redraw;
  const repaint = (plot, before) => {
    const { base, overlay, threshold, opacity, tool } = shown;
    const { repaintOverlay } = dash_clientside.figures;
    const isAlike = plot?.layout?.uirevision === base.layout.uirevision && before.tool === tool && before.layer;
    if (!isAlike || before.outlined !== shown.outlined || !overlay?.trace || !before.overlay?.trace) return false;
    const isPainted = before.overlay === overlay && before.threshold === threshold && before.opacity === opacity;
    if (!isPainted && !repaintOverlay(plot, overlay.trace, threshold ?? 0, opacity ?? 1)) return false;
    if (before.base === base) return true;
    dash_clientside.draft.draftShapes(plot, shapesOf(shown));
    dash_clientside.outlines.drawOutlines(plot, outlinesOf(shown));
    return repaintOverlay(plot, base.data[0], 0, 1, 1);
  };
  const composeMap = (base, overlay, layer, threshold, opacity, tool, outlines) => {
    const before = shown;
    shown = { base, overlay, layer, threshold, opacity, tool, outlined: outlines.length > 0 };
    if (overlay?.trace) fitThresholdSlider(overlay);
    keepInAddress(location.pathname);
    clearTimeout(redraw);
    const plot = document.querySelector("#explore-map .js-plotly-plot");
    if (!repaint(plot, before)) return mapFigure(shown);
    const catchUp = () => {
      // A redraw would take away the shape that is being drawn.
      if (plot._dragging) redraw = setTimeout(catchUp, PAUSE_MS);
      else if (plot.isConnected) setProps("explore-map", { figure: mapFigure(shown) });
    };
    redraw = setTimeout(catchUp, PAUSE_MS);
    return dash_clientside.no_update;
  };

  // dcc.Graph redraws the whole map before it reports a drawn shape. Reporting it ourselves spares that wait.
  document.addEventListener(
    "pointerdown",
    ({ target }) => {
      const plot = target.closest("#explore-map .js-plotly-plot");
      plot?.removeAllListeners("plotly_relayout");
      plot?.on("plotly_relayout", (change) => {
        const isOfShapes = Object.keys(change).some((key) => key.startsWith("shapes"));
        if (isOfShapes) setProps("explore-map", { relayoutData: JSON.parse(JSON.stringify(change)) });
      });
    },
    true,
  );

  document.addEventListener("click", ({ target }) => {
    const link = target.closest(":is(.explore, .explore-regions) .figure-link");
    if (!link) return;
    const zoom = (id, axis) => document.querySelector(`#${id} .js-plotly-plot`)?._fullLayout?.[axis].range ?? "";
    const zooms = { x: zoom("explore-map", "xaxis"), y: zoom("explore-map", "yaxis"), time: zoom("explore-traces", "xaxis") };
    link.search = new URLSearchParams({ ...shownQuery(), ...zooms });
  });

  const reportRestingPointer = debounced((hover) => {
    const point = hover?.points[0];
    if (point) setProps("explore-hovered-point", { data: [point.x, point.y] });
  }, 90);

  window.dash_clientside = {
    ...window.dash_clientside,
    explore: { composeMap, keepListing, reportRestingPointer },
  };
})();
