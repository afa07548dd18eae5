// A long line is drawn thinned, and carries all its samples. Zooming in brings back those in view.
(() => {
  // As in fusdash/figures/lines.py: each stretch keeps its lowest and its highest sample.
  const peakIndices = (y, start, stop, most) => {
    const width = stop - start > most ? Math.ceil((2 * (stop - start)) / most) : 1;
    const kept = [];
    for (let first = start; first < stop; first += width) {
      let [low, high] = [first, first];
      for (let i = first; i < Math.min(first + width, stop); i++) {
        if (y[i] < y[low] || Number.isNaN(y[low])) low = i;
        if (y[i] > y[high] || Number.isNaN(y[high])) high = i;
      }
      kept.push(...new Set([Math.min(low, high), Math.max(low, high)]));
    }
    return kept;
  };

  // All of the line stays drawn, coarsely outside the view, so that panning shows no hole.
  const pointsFor = ({ x0, dx, samples, most }, [left, right]) => {
    const y = dash_clientside.figures.valuesOf(samples);
    const place = (x) => Math.min(y.length, Math.max(0, Math.round((x - x0) / dx)));
    const [start, stop] = [place(left - dx), place(right + 2 * dx)];
    const kept = [
      ...peakIndices(y, 0, start, most / 8),
      ...peakIndices(y, start, stop, most),
      ...peakIndices(y, stop, y.length, most / 8),
    ];
    return { x: kept.map((i) => x0 + i * dx), y: kept.map((i) => y[i]) };
  };

  const refine = (plot) => {
    const thinned = plot.data.flatMap((trace, i) => (trace.meta?.samples ? [i] : []));
    const points = thinned.map((i) => pointsFor(plot.data[i].meta, plot.layout.xaxis.range));
    window.Plotly.restyle(plot, { x: points.map(({ x }) => x), y: points.map(({ y }) => y) }, thinned);
  };

  // After any drawing, not only after a zoom: a new figure may arrive into a view that is zoomed in.
  const refined = new WeakMap();
  const refineIfStale = (plot) => {
    const first = plot.data?.find((trace) => trace.meta?.samples);
    if (!first) return;
    const view = `${plot.layout.xaxis.range}`;
    const shown = Array.isArray(first.x) ? refined.get(plot) : `${plot.layout.meta.home[0]}`;
    if (view === shown) return;
    refined.set(plot, view);
    refine(plot);
  };

  const isUnheard = dash_clientside.figures.unheard();
  const listen = () => {
    for (const plot of document.querySelectorAll(".js-plotly-plot")) {
      if (!isUnheard(plot)) continue;
      plot.on("plotly_afterplot", () => setTimeout(() => plot.isConnected && refineIfStale(plot)));
    }
  };
  // Only a pointer can zoom.
  document.addEventListener("pointerdown", listen, true);
})();
