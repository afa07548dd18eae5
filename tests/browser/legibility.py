"""Finds text that is printed over other text, or cut off, on the page as it is drawn."""
# ruff: noqa: E501

from tests.browser.driver import settle

_SEARCH = """() => {
  const SLACK = 1.5;  // pixels
  const middle = (a, b, share) => ({ x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share });
  const corners = (r) => [[r.left, r.top], [r.right, r.top], [r.right, r.bottom], [r.left, r.bottom]].map(([x, y]) => ({ x, y }));
  // A line's box is higher than its letters.
  const inked = ([a, b, c, d]) => [middle(a, d, 0.2), middle(b, c, 0.2), middle(b, c, 0.8), middle(a, d, 0.8)];
  const span = (points, { x, y }) => [Math.min, Math.max].map((end) => end(...points.map((p) => p.x * x + p.y * y)));
  const sides = ([a, b, , d]) => [b, d].map((p) => { const n = Math.hypot(p.x - a.x, p.y - a.y); return { x: (p.x - a.x) / n, y: (p.y - a.y) / n }; });
  const overlap = (a, b) => [...sides(a), ...sides(b)].every((axis) => {
    const [[a0, a1], [b0, b1]] = [span(a, axis), span(b, axis)];
    return Math.min(a1, b1) - Math.max(a0, b0) > SLACK;
  });

  const boxesOf = (node) => {
    const text = node.parentElement.closest("text");
    if (text) {
      const { x, y, width, height } = text.getBBox();
      const box = corners({ left: x, top: y, right: x + width, bottom: y + height });
      return [box.map((p) => new DOMPoint(p.x, p.y).matrixTransform(text.getScreenCTM()))];
    }
    const range = document.createRange();
    range.selectNodeContents(node);
    return [...range.getClientRects()].filter((r) => r.width > 1).map(corners);
  };

  // "cut" by something that does not scroll, "scrolled" out of view, or "whole".
  const fate = (element, box) => {
    const [[left, right], [top, bottom]] = [span(box, { x: 1, y: 0 }), span(box, { x: 0, y: 1 })];
    for (let frame = element; frame !== document.body; frame = frame.parentElement) {
      const style = getComputedStyle(frame), r = frame.getBoundingClientRect();
      const holds = frame.matches(".card") || style.overflow !== "visible";
      if (!holds || (frame instanceof SVGElement && !frame.matches("svg")) || style.display === "inline") continue;
      if (Math.max(r.left - left, right - r.right, r.top - top, bottom - r.bottom) <= SLACK) continue;
      if (/auto|scroll/.test(style.overflow)) return "scrolled";
      // An ellipsis says that there is more, and is fair where the whole text can be had.
      return style.textOverflow === "ellipsis" && frame.closest("[title], .dash-dropdown") ? "scrolled" : "cut";
    }
    return right > document.documentElement.clientWidth + SLACK || left < -SLACK ? "cut" : "whole";
  };

  const faults = [], found = [], seen = new Set();
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  const skipped = ".visually-hidden, #js-plotly-tester, .toast, .hoverlayer, option, mjx-container, script, style";
  while (walker.nextNode()) {
    const node = walker.currentNode, element = node.parentElement.closest("text") ?? node.parentElement;
    const isShown = element.checkVisibility({ visibilityProperty: true, opacityProperty: true });
    if (!node.data.trim() || !isShown || element.closest(skipped) || (element.matches("text") && seen.has(element))) continue;
    seen.add(element);
    const heading = element.closest(".card")?.querySelector("h2, h3")?.textContent;
    const name = `"${(element.matches("text") ? element.textContent : node.data).slice(0, 40)}" in ${heading ?? "the page"}`;
    for (const box of boxesOf(node).map(inked)) {
      const state = fate(element, box);
      if (state === "cut") faults.push(`${name} is cut off`);
      if (state === "whole") found.push({ name, box, node, y: span(box, { x: 0, y: 1 }) });
    }
  }
  found.sort((a, b) => a.y[0] - b.y[0]);
  found.forEach((a, i) => {
    for (let j = i + 1; j < found.length && found[j].y[0] < a.y[1]; j++) {
      if (a.node !== found[j].node && overlap(a.box, found[j].box)) faults.push(`${a.name} overlaps ${found[j].name}`);
    }
  });
  return [...new Set(faults)];
}"""

_IS_DRAWN = """() => !document.querySelector("[data-dash-is-loading=true]")
    && document.querySelector("main :is(h1, h2)")
    && [...document.querySelectorAll("main .dash-graph")].every(
        (graph) => !graph.checkVisibility() || graph.querySelector(".main-svg .draglayer")
    )"""


def illegible_text(page):
    """What is wrong, once every figure is drawn."""
    page.wait_for_function(_IS_DRAWN)
    settle(page)
    return page.evaluate(_SEARCH)
