// Changes to a map's figure that need no request. See fusdash/figures/maps.py.
(() => {
  const CLEAR = "rgba(0,0,0,0)";

  const colorAt = (colors, place) => {
    const position = place * (colors.length - 1);
    const index = Math.min(Math.floor(position), colors.length - 2);
    const mixed = colors[index].map((low, i) => low + (colors[index + 1][i] - low) * (position - index));
    return [place, `rgb(${mixed.map(Math.round)})`];
  };

  const thresholdedScale = ({ meta: { colors }, zmin, zmax }, threshold) => {
    const stops = colors.map((_, i) => colorAt(colors, i / (colors.length - 1)));
    const [start, end] = [-threshold, threshold].map((edge) => Math.min(1, Math.max(0, (edge - zmin) / (zmax - zmin))));
    if (start >= end) return stops;
    const below = start > 0 ? [...stops.filter(([place]) => place < start), colorAt(colors, start)] : [];
    const above = end < 1 ? [colorAt(colors, end), ...stops.filter(([place]) => place > end)] : [];
    return [...below, [start, CLEAR], [end, CLEAR], ...above];
  };

  const withThreshold = (figure, threshold, opacity) => ({
    ...figure,
    data: figure.data.map((trace) =>
      trace.name === "overlay" && trace.meta
        ? { ...trace, colorscale: thresholdedScale(trace, threshold ?? 0), opacity: opacity ?? trace.opacity }
        : trace,
    ),
  });

  window.dash_clientside = { ...window.dash_clientside, figures: { thresholdedScale, withThreshold } };
})();
