// The movie of the quality page. Frames come as PNG, one request at a time, and the latest wish wins.
(() => {
  const SLOWEST_PLAY_HZ = 8;
  const FASTEST_PLAY_HZ = 25;
  const state = { frame: 0, view: "power", rate: 1, last: 0, loading: null, playing: false };

  const setProps = (id, props) => document.getElementById(id) && window.dash_clientside.set_props(id, props);
  const plots = (panel) => [...document.querySelectorAll(`.quality-panel.${panel} .js-plotly-plot`)].filter((plot) => plot.layout?.meta);
  // Beside a cropped copy, the original's frames start later.
  const firstFrame = (plot) => plot.closest(".side")?.querySelector(".movie .js-plotly-plot")?.layout?.meta.movie.first ?? 0;
  const wish = () => `${state.view}/${state.frame}`;

  const fetchImage = async (address) => {
    const response = await fetch(address);
    if (!response.ok) throw new Error(await response.text());
    const bytes = new Uint8Array(await response.arrayBuffer());
    return `data:image/png;base64,${btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""))}`;
  };

  const paint = async (plot) => {
    const { address, first, count, views } = plot.layout.meta.movie;
    const { view, frame } = state;
    const wanted = wish();
    const source = await fetchImage(`${address}/${view}/${Math.min(first + frame, count - 1)}.png`);
    if (!plot.isConnected) return;
    if (!(plot.dataset.shown ?? "power").startsWith(view)) {
      await window.Plotly.restyle(plot, Object.fromEntries(Object.entries(views[view]).map(([key, value]) => [key, [value]])));
    }
    // Set in place, since a relayout takes longer than the request.
    const image = plot.querySelector(".imagelayer image");
    if (image) image.href.baseVal = plot.layout.images[0].source = plot._fullLayout.images[0].source = source;
    else await window.Plotly.relayout(plot, { "images[0].source": source });
    plot.dataset.shown = wanted;
  };

  const moveCursors = () => {
    for (const plot of plots("global")) {
      const time = (firstFrame(plot) + state.frame) / state.rate;
      const cursor = `shapes[${plot.layout.shapes.length - 1}]`;
      if (plot.layout.shapes.at(-1).x0 !== time) window.Plotly.relayout(plot, { [`${cursor}.x0`]: time, [`${cursor}.x1`]: time });
    }
  };

  // When Dash draws a plot anew, the frame that was set in place is gone.
  const isShown = (plot) => plot.dataset.shown === wish() && plot.layout.images[0].source;
  const stale = () => plots("movie").filter((plot) => !isShown(plot) && plot.dataset.failed !== wish());

  const catchUp = () =>
    (state.loading ??= (async () => {
      try {
        do await Promise.all(stale().map(paint));
        while (stale().length);
        clearTimeout(state.cursorTimer);
        state.cursorTimer = setTimeout(moveCursors, state.playing ? 0 : 100);
      } catch {
        setPlaying(false);
        for (const plot of stale()) plot.dataset.failed = wish();
        setProps("quality-clock", { children: "This frame could not be loaded. Reload the page." });
      }
      state.loading = null;
    })());

  const setPlaying = (playing) => {
    state.playing = playing && Symbol();
    setProps("quality-play", { children: playing ? "Pause" : "Play" });
  };

  const play = async () => {
    setPlaying(true);
    const turn = state.playing;
    const period = 1000 / Math.min(Math.max(state.rate, SLOWEST_PLAY_HZ), FASTEST_PLAY_HZ);
    while (state.playing === turn && plots("movie").length) {
      state.frame = state.frame < state.last ? state.frame + 1 : 0;
      setProps("quality-frame", { value: state.frame });
      await Promise.all([catchUp(), new Promise((resolve) => setTimeout(resolve, period))]);
    }
    if (state.playing === turn) setPlaying(false);
  };

  document.addEventListener("click", ({ target }) => {
    if (target.id === "quality-play") state.playing ? setPlaying(false) : play();
  });

  // Before and after must have one colour scale, or cleaning could look like harm.
  const shareSnrScale = () => {
    const maps = plots("snr").filter((plot) => plot.data[0].type === "heatmap");
    const zmin = Math.min(...maps.map((plot) => plot.data[0].zmin));
    const zmax = Math.max(...maps.map((plot) => plot.data[0].zmax));
    for (const plot of maps.filter(({ data: [map] }) => map.zmin !== zmin || map.zmax !== zmax)) {
      window.Plotly.restyle(plot, { zmin, zmax });
    }
  };

  // Plots appear some time after their page. A click on one over time goes to that frame.
  const isUnheard = dash_clientside.figures.unheard();
  new MutationObserver(() => {
    if (!state.loading && stale().length) catchUp();
    shareSnrScale();
    for (const plot of ["global", "carpet", "ensembles"].flatMap(plots)) {
      if (!isUnheard(plot)) continue;
      plot.on("plotly_click", ({ points: [{ x }] }) => {
        const frame = Math.round(x * state.rate) - firstFrame(plot);
        for (const id of ["quality-frame", "quality-ensemble"]) setProps(id, { value: Math.min(Math.max(frame, 0), state.last) });
      });
    }
  }).observe(document.body, { childList: true, subtree: true });

  const showFrame = (frame, view, rate, last) => {
    Object.assign(state, { frame: Math.min(Math.max(Math.round(frame ?? 0), 0), last), view, rate, last });
    catchUp();
    return `${(state.frame / rate).toFixed(2)} s`;
  };

  window.dash_clientside = { ...window.dash_clientside, quality: { showFrame } };
})();
