// What the page of a result does without the server. Its panels are in panels.js.
(() => {
  const components = () => [...document.querySelectorAll("#component-items .component")];

  const showGallery = (isShown) => {
    document.querySelector(".browser").classList.toggle("gallery", isShown);
    document.getElementById("component-gallery").setAttribute("aria-pressed", isShown);
  };

  const select = (item) => {
    for (const other of components()) other.setAttribute("aria-current", other === item);
    const address = new URL(location.href);
    address.searchParams.set("component", JSON.parse(item.dataset.value).name);
    // Not through dcc.Location, which would build the whole page again.
    history.replaceState(history.state, "", address.href);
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
      getSelection().selectAllChildren(button.closest(".command, .card").querySelector("pre, .prose"));
    }
  };

  document.addEventListener("click", ({ target }) => {
    const sender = target.closest("[data-store]");
    const closesFold = sender?.matches("details[open] > summary");
    if (sender && !closesFold) {
      if (sender.matches(".component")) select(sender);
      const data = { ...JSON.parse(sender.dataset.value), view: dash_clientside.panels.viewAt(sender), at: Date.now() };
      dash_clientside.set_props(sender.dataset.store, { data });
    }
    const copier = target.closest("[data-copy]");
    if (copier) copy(copier);
    if (target.closest("#component-gallery")) showGallery(!target.closest(".gallery"));
    if (target.closest("#dock-close")) dash_clientside.set_props("dock", { children: null });
  });

  document.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step || !event.target.matches(".component")) return;
    const visible = components().filter((item) => !item.closest("details:not([open])"));
    const next = visible[visible.indexOf(event.target) + step];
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

  // Once for each page, before its plots are drawn: the first panels take the height that the head leaves.
  const prepared = new WeakSet();
  const prepare = () => {
    const page = document.querySelector(".result-page");
    const glance = page?.querySelector(".first-screen");
    if (glance && !prepared.has(page)) {
      prepared.add(page);
      page.style.setProperty("--above", `${Math.min(glance.getBoundingClientRect().top + scrollY, 340)}px`);
    }
    const items = document.getElementById("component-items");
    const current = items && !prepared.has(items) && items.querySelector("[aria-current=true]");
    if (current) {
      prepared.add(items);
      items.scrollTop = current.offsetTop - items.offsetTop - (items.clientHeight - current.clientHeight) / 2;
    }
  };
  new MutationObserver(prepare).observe(document.body, { childList: true, subtree: true });
})();
