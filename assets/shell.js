// Behaviour that all pages share: theme, menus, messages, view settings, the tab's title and accessible names.
(() => {
  const root = document.documentElement;
  const prefersDark = matchMedia("(prefers-color-scheme: dark)").matches;
  root.dataset.theme = localStorage.getItem("fusdash-theme") || (prefersDark ? "dark" : "light");

  const closeMenus = (except) => {
    for (const menu of document.querySelectorAll("details.menu[open]")) {
      if (menu !== except) menu.open = false;
    }
  };

  document.addEventListener("click", ({ target }) => {
    if (target.closest("#theme-toggle")) {
      root.dataset.theme = root.dataset.theme === "dark" ? "light" : "dark";
      localStorage.setItem("fusdash-theme", root.dataset.theme);
    }
    if (target.closest(".toast-close")) target.closest(".toast").hidden = true;
    closeMenus(target.closest(".menu-items a, .menu-items .button") ? null : target.closest("details.menu"));
  });
  document.addEventListener("keydown", ({ key }) => key === "Escape" && closeMenus(null));

  // A page puts its view settings into its address. A plain link to that page then leads back to them.
  const keepView = (query) => {
    const search = `?${new URLSearchParams(query)}`;
    history.replaceState(history.state, "", search);
    sessionStorage.setItem(`fusdash-view ${location.pathname}`, search);
  };
  document.addEventListener(
    "click",
    (event) => {
      const link = event.target.closest("a[href]:not([download], [target])");
      const kept = link && !link.search && sessionStorage.getItem(`fusdash-view ${link.pathname}`);
      if (!kept || event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      event.stopPropagation();
      if (link.pathname !== location.pathname) dash_clientside.set_props("url", { href: link.pathname + kept });
    },
    true,
  );
  // dcc.Location does not see such a change, and a page that is drawn afresh must keep its settings.
  const presentQuery = () => location.search;
  window.dash_clientside = { ...window.dash_clientside, shell: { keepView, presentQuery } };

  const markCurrentLinks = () => {
    for (const link of document.querySelectorAll("#nav a, .tabs a")) {
      if (link.pathname === location.pathname && !link.hash) link.setAttribute("aria-current", "page");
      else link.removeAttribute("aria-current");
    }
  };

  // What screen readers need and Dash's components offer no property for.
  const mendRoles = () => {
    // A drop-down list hides the very element that takes the keyboard's focus.
    for (const target of document.querySelectorAll("label .dash-dropdown-focus-target[aria-hidden]")) {
      target.removeAttribute("aria-hidden");
    }
    for (const input of document.querySelectorAll("main input[type=file]:not([aria-label])")) {
      input.setAttribute("aria-label", input.parentElement.textContent || "Choose a file");
    }
    // Check boxes and radio buttons come wrapped as a nameless list box, which hides them.
    for (const list of document.querySelectorAll(":is(.dash-checklist, .dash-radioitems)[role=listbox]")) {
      list.setAttribute("role", "group");
    }
    for (const option of document.querySelectorAll(":is(.dash-checklist, .dash-radioitems) [aria-selected]")) {
      option.removeAttribute("role");
      option.removeAttribute("aria-selected");
    }
    for (const part of document.querySelectorAll(".slider [role=slider], .slider input")) {
      const name = part.closest(".slider").querySelector(".field-label").textContent;
      if (part.getAttribute("aria-label") !== name) part.setAttribute("aria-label", name);
    }
  };

  let pending = false;
  new MutationObserver(() => {
    if (pending) return;
    pending = true;
    requestAnimationFrame(() => {
      pending = false;
      markCurrentLinks();
      // Once a job's page is up, coming back to it must not lead on to the outcome again.
      if (location.search === "?follow=1" && document.getElementById("job-status")) {
        history.replaceState(history.state, "", location.pathname);
      }
      mendRoles();
      const heading = document.querySelector("main h1");
      const title = heading ? `${heading.textContent} · fusdash` : "fusdash";
      if (document.title !== title) document.title = title;
    });
  }).observe(document.body, { childList: true, subtree: true, attributeFilter: ["aria-selected"] });
})();
