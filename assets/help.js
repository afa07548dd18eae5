// Keeps the section that the address names in view while the manual's equations and pictures arrive.
(() => {
  let isFollowing = true;
  const showSection = () => {
    if (isFollowing && location.hash) document.getElementById(`manual-${decodeURIComponent(location.hash.slice(1))}`)?.scrollIntoView();
  };
  for (const type of ["wheel", "pointerdown", "keydown"]) addEventListener(type, () => (isFollowing = false), { passive: true });
  addEventListener("hashchange", () => {
    isFollowing = true;
    showSection();
  });
  new ResizeObserver(showSection).observe(document.body);
})();
