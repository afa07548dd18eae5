// The draft of the figure page. The browser keeps it; see fusdash/views/figure_draft.py.
(() => {
  const NAME = "figure-draft";

  // Not from the page's store, since panels are added on pages that have none.
  const edit = (change) => {
    const draft = { format_version: 1, panels: [], revision: 0, ...JSON.parse(localStorage.getItem(NAME)) };
    change(draft);
    localStorage.setItem(NAME, JSON.stringify(draft));
    if (document.querySelector(".figure-page")) dash_clientside.set_props(NAME, { data: draft });
    return draft;
  };
  const rearrange = (change) =>
    edit((draft) => {
      change(draft.panels);
      draft.revision += 1;
    });
  const placeOf = (element) => element.closest("[data-panel]")?.dataset.panel;

  document.addEventListener("change", ({ target }) => {
    if (!target.matches("#figure-editor [name]")) return;
    const typed = target.matches("select") ? JSON.parse(target.value) : target.value || undefined;
    edit((draft) => ((draft.panels[placeOf(target)] ?? draft)[target.name] = typed));
  });

  document.addEventListener("click", ({ target }) => {
    if (target.matches("#figure-editor [data-move]")) {
      const [place, move] = [Number(placeOf(target)), Number(target.dataset.move)];
      rearrange((panels) => {
        const [panel] = panels.splice(place, 1);
        if (move) panels.splice(place + move, 0, panel);
      });
    }
    if (target.matches("#figure-clear") && confirm("Remove all panels from this figure?")) {
      localStorage.setItem(NAME, JSON.stringify({ revision: Date.now() }));
      edit(() => {});
    }
  });

  const add = (panel) => rearrange((panels) => panels.push(panel)).panels.length;
  (window.dash_clientside ??= {}).composer = { add, addChosen: (clicks, source) => void (clicks && source && add({ source })) };
})();
