// Changes to a map's figure that need no request. See fusdash/figures/maps.py.
(() => {
  const CLEAR = "rgba(0,0,0,0)";

  const mix = (colors, place) => {
    const position = place * (colors.length - 1);
    const index = Math.min(Math.floor(position), colors.length - 2);
    return colors[index].map((low, i) => Math.round(low + (colors[index + 1][i] - low) * (position - index)));
  };

  const colorAt = (colors, place) => [place, `rgb(${mix(colors, place)})`];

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

  const valuesOf = ({ bdata, dtype }) => {
    const text = atob(bdata);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return new (dtype === "f4" ? Float32Array : Float64Array)(bytes.buffer);
  };

  // Whole pixels, of four bytes each, along a scale of colours.
  const SHADES = 1024;
  const palettes = new Map();
  const paletteOf = (colors) => {
    if (!palettes.has(`${colors}`)) {
      const shades = Array.from({ length: SHADES }, (_, i) => [...mix(colors, i / (SHADES - 1)), 255]);
      palettes.set(`${colors}`, new Uint32Array(Uint8Array.from(shades.flat()).buffer));
    }
    return palettes.get(`${colors}`);
  };

  // Paints `trace` straight into the picture that Plotly made of the `nth` heatmap, far faster than a redraw.
  // False where Plotly has no picture of one pixel a value, with the first row on top.
  const repaintOverlay = (plot, trace, threshold, opacity, nth = 2) => {
    const image = plot?.querySelector(`.heatmaplayer .hm:nth-child(${nth}) image`);
    if (image?.style.imageRendering !== "pixelated" || !trace.meta || !(trace.dx > 0 && trace.dy > 0)) return false;
    const { z, zmin, zmax, meta: { colors } } = trace;
    const [height, width] = z.shape.split(",").map(Number);
    const picture = new ImageData(width, height);
    const [values, pixels, palette] = [valuesOf(z), new Uint32Array(picture.data.buffer), paletteOf(colors)];
    for (let pixel = 0; pixel < values.length; pixel++) {
      if (!(Math.abs(values[pixel]) >= threshold)) continue;
      const place = Math.min(1, Math.max(0, (values[pixel] - zmin) / (zmax - zmin)));
      pixels[pixel] = palette[Math.round(place * (SHADES - 1))];
    }
    const canvas = Object.assign(document.createElement("canvas"), { width, height });
    canvas.getContext("2d", { willReadFrequently: true }).putImageData(picture, 0, 0);
    image.href.baseVal = canvas.toDataURL();
    image.style.opacity = opacity;
    return true;
  };

  // A filter that passes each plot once, to add listeners, and again when Plotly has rebuilt it without them.
  const unheard = () => {
    const heard = new WeakMap();
    return (plot) => plot.on && heard.get(plot) !== plot._ev && heard.set(plot, plot._ev);
  };

  window.dash_clientside = { ...window.dash_clientside, figures: { repaintOverlay, unheard, valuesOf, withThreshold } };
})();
