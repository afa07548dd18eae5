// What the result and comparison pages do without the server.
(() => {
  const dash = (window.dash_clientside = window.dash_clientside || {});
  const plots = () => [...document.querySelectorAll(".plot .js-plotly-plot")].filter((plot) => plot.layout);

  // The thresholds that the user has moved, by the part's index.
  const thresholds = () =>
    plots()
      .filter((plot) => plot.layout.meta?.threshold !== undefined)
      .map((plot) => [JSON.parse(plot.parentElement.id).index, plot.layout.meta.threshold]);

  const replaceQuery = (values) => {
    const address = new URL(location.href);
    for (const [name, value] of Object.entries(values)) address.searchParams.set(name, value);
    // Not through dcc.Location, which would build the whole page again.
    history.replaceState(history.state, "", address.href.replaceAll("%2C", ","));
  };

  const announce = (text) => {
    const props = { children: text, className: "notice toast info", key: `${Date.now()}` };
    dash.set_props("toast", { children: { namespace: "dash_html_components", type: "Div", props } });
  };

  const showGallery = (isShown) => {
    document.querySelector(".browser").classList.toggle("gallery", isShown);
    document.getElementById("component-gallery").setAttribute("aria-pressed", isShown);
  };

  const toggleLines = (entry) => {
    const plot = entry.closest(".panel").querySelector(".js-plotly-plot");
    const visible = entry.getAttribute("aria-pressed") !== "true";
    const own = plot.data.flatMap((trace, i) => (trace.legendgroup === entry.dataset.lines ? [i] : []));
    entry.setAttribute("aria-pressed", visible);
    window.Plotly.restyle(plot, { visible }, own);
  };

  const select = (item) => {
    for (const other of item.parentElement.children) other.setAttribute("aria-current", other === item);
    replaceQuery({ component: JSON.parse(item.dataset.value).name });
    showGallery(false);
    item.scrollIntoView({ block: "nearest" });
  };

  // Browsers offer the clipboard only on localhost and over HTTPS; elsewhere the text is selected instead.
  const copy = async (button) => {
    try {
      await navigator.clipboard.writeText(button.dataset.copy);
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = "Copy"), 2000);
    } catch {
      getSelection().selectAllChildren(button.closest(".card").querySelector("pre, .prose"));
    }
  };

  document.addEventListener("click", ({ target }) => {
    const sender = target.closest("[data-store]");
    const closesFold = sender?.matches("details[open] > summary");
    if (sender && !closesFold) {
      if (sender.matches(".component")) select(sender);
      const data = { ...JSON.parse(sender.dataset.value), thresholds: Object.fromEntries(thresholds()), at: Date.now() };
      dash.set_props(sender.dataset.store, { data });
    }
    const link = target.closest(".figure-link");
    if (link) {
      const address = new URL(link.href);
      for (const [index, value] of thresholds()) address.searchParams.set(`threshold${index}`, value);
      link.href = address.href;
    }
    if (target.closest(".figure-link, a[href$='/report.html']")) announce("Drawing… The download starts when it is ready.");
    const copier = target.closest("[data-copy]");
    if (copier) copy(copier);
    if (target.closest("#component-gallery")) showGallery(!target.closest(".gallery"));
    if (target.matches("[data-lines]")) toggleLines(target);
    if (target.closest("#pixel-hrf-close")) dash.set_props("pixel-hrf", { children: null });
  });

  document.addEventListener("keydown", (event) => {
    const step = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
    const next = step && event.target.matches(".component") && event.target[step];
    if (!next) return;
    event.preventDefault();
    next.focus();
    next.click();
  });

  // The event does not bubble, so it is caught on its way down.
  const loadImages = ({ target }) => {
    for (const image of target.querySelectorAll("img[data-src]")) image.src = image.dataset.src;
  };
  document.addEventListener("toggle", loadImages, true);

  const ranges = (plot, axes) => axes.map((axis) => plot.layout[axis].range);
  const areClose = (a, b) => a.flat().every((edge, i) => Math.abs(edge - b.flat()[i]) <= 1e-6 * Math.abs(a[0][1] - a[0][0]));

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

  const showPixel = (plot, { points: [{ x, y }] }) => {
    const dock = document.getElementById("pixel-hrf");
    if (!dock || !plot.layout.meta?.pixelHrfs) return;
    const { left, right } = plot.getBoundingClientRect();
    dock.dataset.side = left + right > innerWidth ? "left" : "right";
    dash.set_props("pixel-clicked", { data: { part: JSON.parse(plot.parentElement.id).index, x, y } });
  };

  const isUnheard = dash.figures.unheard();
  const scrolled = new WeakSet();
  const adoptNewElements = () => {
    pending = null;
    const items = document.getElementById("component-items");
    const current = items?.querySelector("[aria-current=true]");
    if (current && !scrolled.has(items)) {
      scrolled.add(items);
      items.scrollTop = current.offsetTop - items.offsetTop - (items.clientHeight - current.clientHeight) / 2;
    }
    for (const plot of plots()) {
      if (!isUnheard(plot)) continue;
      plot.on("plotly_click", (click) => showPixel(plot, click));
      plot.on("plotly_relayout", (change) => {
        const isZoom = Object.keys(change).some((key) => key.includes("range"));
        if (isZoom && plot.layout.meta?.link && !plot.followsZoom) shareZoom(plot);
      });
    }
  };
  let pending = null;
  const adoptSoon = () => (pending ??= requestAnimationFrame(adoptNewElements));
  new MutationObserver(adoptSoon).observe(document.body, { childList: true, subtree: true });

  dash.results = {
    setThreshold(value, figure) {
      if (typeof value !== "number") return dash.no_update;
      const threshold = value * figure.layout.meta.unit;
      const layout = { ...figure.layout, meta: { ...figure.layout.meta, threshold } };
      return { ...dash.figures.withThreshold(figure, threshold), layout };
    },
    rememberRegion: (region) => void (region && replaceQuery({ region })),
  };
})();
