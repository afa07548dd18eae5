// A panel's view: what its controls, legend and zoom say. See fusdash/figures/view.py.
(() => {
  const plots = () => [...document.querySelectorAll(".plot .js-plotly-plot")].filter((plot) => plot.layout);
  const panelOf = (element) => element.closest(".panel[data-source]");
  const plotIn = (panel) => panel.querySelector(".js-plotly-plot");
  const idIn = (panel, type) => ({ type, index: panel.dataset.index });
  const ranges = (plot, axes) => axes.map((axis) => plot.layout[axis].range);
  // To half a percent of the first range, since Plotly widens a map's ranges to whole pixels.
  const areClose = (a, b) => a.flat().every((edge, i) => Math.abs(edge - b.flat()[i]) <= 5e-3 * Math.abs(a[0][1] - a[0][0]));

  // What the server last drew, then what the user has done since.
  const viewOf = (panel) => {
    const layout = plotIn(panel)?.layout;
    if (!layout) return {};
    const zoom = (axis, home) => (axis.autorange || (home && areClose([axis.range], [home])) ? undefined : axis.range);
    return {
      ...layout.meta.view,
      ...panel.changes,
      hidden: [...panel.querySelectorAll("[data-lines][aria-pressed=false]")].map((entry) => entry.title),
      x_range: zoom(layout.xaxis, layout.meta.home?.[0]),
      y_range: layout.yaxis.fixedrange ? undefined : zoom(layout.yaxis, layout.meta.home?.[1]),
    };
  };

  // By source. Of two panels with one source, the first counts.
  const viewsAround = (element) => {
    const panels = panelOf(element) ? [panelOf(element)] : [...document.querySelectorAll("#component-detail .panel[data-source], .whole .panel[data-source]")];
    return Object.fromEntries(panels.reverse().map((panel) => [panel.dataset.source, viewOf(panel)]));
  };

  const redraw = (panel, changes, more) => {
    panel.changes = { ...panel.changes, ...changes };
    panel.askedAt = Date.now();
    const { source, index, narrow } = panel.dataset;
    dash_clientside.set_props(idIn(panel, "part-view"), { data: { source, index, narrow: narrow === "true", view: viewOf(panel), at: panel.askedAt, ...more } });
  };

  const useControl = ({ target, type }) => {
    const panel = target.matches(".view-control :is(input, select)") && panelOf(target);
    // While a slider is dragged, Dash would drop each answer for the next request.
    if (!panel || (type === "input" && (target.type !== "range" || Date.now() - panel.askedAt < 150))) return;
    const changes = { [target.name]: target.type === "text" ? target.value.trim() || null : JSON.parse(target.value) };
    if (target.name === "plane" && viewOf(panel).layout === "montage") {
      changes.layout = "plane";
      panel.querySelector("[name=layout]").value = '"plane"';
    }
    redraw(panel, changes);
  };
  for (const type of ["input", "change"]) document.addEventListener(type, useControl);

  const turnPage = (panel, step) => {
    const list = panel.querySelector("[name=first]");
    list.selectedIndex = Math.max(0, Math.min(list.length - Math.abs(step), list.selectedIndex + step));
    redraw(panel, { first: list.selectedIndex });
  };

  // It asks for the next frame once the last one is drawn.
  const play = (panel, button) => {
    const stop = () => {
      panel.playing = clearInterval(panel.playing);
      button.textContent = "Play";
    };
    if (panel.playing) return stop();
    button.textContent = "Pause";
    panel.playing = setInterval(() => {
      if (!panel.isConnected) return stop();
      const shown = plotIn(panel).layout.meta.view.frame;
      if (shown !== (panel.changes?.frame ?? shown)) return;
      const frame = (shown + 1) % (Number(panel.querySelector("[name=frame]").max) + 1);
      dash_clientside.set_props(idIn(panel, "part-frame"), { value: frame });
      redraw(panel, { frame });
    }, 100);
  };

  const toggleLines = (entry) => {
    const plot = plotIn(entry.closest(".panel"));
    const visible = entry.getAttribute("aria-pressed") !== "true";
    const own = plot.data.flatMap((trace, i) => (trace.legendgroup === entry.dataset.lines ? [i] : []));
    entry.setAttribute("aria-pressed", visible);
    window.Plotly.restyle(plot, { visible }, own);
  };

  const announce = (...children) => {
    const props = { children, className: "notice toast info", key: `${Date.now()}` };
    dash_clientside.set_props("toast", { children: { namespace: "dash_html_components", type: "Div", props } });
  };

  const addToFigure = (panel, href) => {
    const count = dash_clientside.composer.add({ source: panel.dataset.source, view: viewOf(panel) });
    const link = { namespace: "dash_core_components", type: "Link", props: { href, children: "Open the figure" } };
    announce(`Added as panel ${count}, as it looks now.`, link);
  };

  document.addEventListener("click", ({ target }) => {
    const link = target.closest(".figure-link");
    if (link?.closest(".result-page, .compare-page")) {
      const address = new URL(link.href);
      address.searchParams.set("views", JSON.stringify(viewsAround(link)));
      link.href = address.href;
    }
    if (link || target.closest("a[href$='/report.html']")) announce("Drawing… The download starts when it is ready.");
    if (target.matches("[data-lines]")) toggleLines(target);
    if (target.matches("[data-step]")) turnPage(panelOf(target), Number(target.dataset.step));
    if (target.matches(".view-controls .play")) play(panelOf(target), target);
    if (target.matches("[data-figure-page]")) addToFigure(panelOf(target), target.dataset.figurePage);
  });

  // Gives `source`'s zoom to the plots that share its link. A reset takes each back to its own full view.
  const shareZoom = (source) => {
    const { link, home } = source.layout.meta;
    const axes = home.length === 2 ? ["xaxis", "yaxis"] : ["xaxis"];
    const isReset = areClose(ranges(source, axes), home);
    for (const plot of plots().filter((other) => other !== source && other.layout.meta?.link === link)) {
      const wanted = isReset ? plot.layout.meta.home : ranges(source, axes);
      if (areClose(ranges(plot, axes), wanted)) continue;
      plot.followsZoom = true;
      const update = Object.fromEntries(axes.map((axis, i) => [`${axis}.range`, [...wanted[i]]]));
      window.Plotly.relayout(plot, update).finally(() => (plot.followsZoom = false));
    }
  };

  // As `scale_bar` in fusdash/figures/scenes.py. It is the first shape, and its text the first annotation.
  const placeScaleBar = (plot) => {
    if (!plot.layout?.meta?.scaleBar) return;
    const [[left, right], [bottom, top]] = ranges(plot, ["xaxis", "yaxis"]);
    const decade = 10 ** Math.floor(Math.log10((right - left) / 4));
    const length = decade * [5, 2, 1].find((step) => step * decade <= (right - left) / 4);
    const [end, y] = [right - 0.1 * (right - left), bottom + 0.04 * (top - bottom)];
    const bar = plot.layout.shapes[0];
    if (areClose([[left, right], [bar.x0, bar.x1, bar.yanchor]], [[left, right], [end - length, end, y]])) return;
    window.Plotly.relayout(plot, {
      "shapes[0]": { ...bar, x0: end - length, x1: end, yanchor: y },
      "annotations[0].x": end - length / 2,
      "annotations[0].y": y,
      "annotations[0].text": `${Number(length.toPrecision(3))} mm`,
    });
  };

  const useClick = (plot, { points: [{ x, y }] }) => {
    const [panel, dock] = [panelOf(plot), document.getElementById("dock")];
    if (!panel) return;
    const view = viewOf(panel);
    if (dock && plot.layout.meta.opensDock) {
      const { left, right } = plot.getBoundingClientRect();
      dock.dataset.side = left + right > innerWidth ? "left" : "right";
      const chosen = JSON.parse(dock.querySelector("[data-chosen]")?.dataset.chosen ?? "null");
      dash_clientside.set_props("dock-click", { data: { source: panel.dataset.source, view, x, y, chosen, at: Date.now() } });
    }
    if (view.layout !== "cuts") return;
    redraw(panel, {}, { click: [x, y] });
    delete panel.changes.plane;
  };

  const isUnheard = dash_clientside.figures.unheard();
  const listen = () => {
    pending = null;
    for (const plot of plots().filter(isUnheard)) {
      plot.on("plotly_click", (click) => useClick(plot, click));
      plot.on("plotly_afterplot", () => setTimeout(() => plot.isConnected && placeScaleBar(plot)));
      plot.on("plotly_relayout", (change) => {
        const isZoom = Object.keys(change).some((key) => key.includes("range"));
        if (isZoom && plot.layout.meta?.link && !plot.followsZoom) shareZoom(plot);
      });
    }
  };
  let pending = null;
  new MutationObserver(() => (pending ??= requestAnimationFrame(listen))).observe(document.body, { childList: true, subtree: true });

  dash_clientside.panels = {
    viewAt: (element) => (panelOf(element) ? viewOf(panelOf(element)) : {}),
    // Another plane or frame is painted into the old pictures at once, as Plotly takes a tenth of a second.
    async showDrawn(figure, { index }) {
      if (!figure) return dash_clientside.no_update;
      const plot = plots().find((other) => panelOf(other)?.dataset.index === index);
      const { view, threshold } = figure.layout.meta;
      if (view.layout && plot?.layout.uirevision === figure.layout.uirevision) {
        figure.data.forEach((trace, i) => {
          if (trace.z) dash_clientside.figures.repaintOverlay(plot, trace, trace.name === "overlay" ? threshold : 0, trace.opacity ?? 1, i + 1);
        });
        dash_clientside.outlines.drawOutlines(plot, figure.data);
        await new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)));
      }
      return figure;
    },
    setThreshold(value, figure) {
      if (typeof value !== "number") return dash_clientside.no_update;
      const { meta } = figure.layout;
      const threshold = value * meta.unit;
      const layout = { ...figure.layout, meta: { ...meta, view: { ...meta.view, threshold } } };
      return { ...dash_clientside.figures.withThreshold(figure, threshold), layout };
    },
  };
})();
