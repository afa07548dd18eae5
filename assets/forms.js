// What forms do without the server.
(() => {
  // As Dash writes the id of a field.
  const fieldId = (form, field, kind) => JSON.stringify({ field, form, kind });

  document.addEventListener("click", ({ target }) => {
    if (!target.matches("#analyse-tick-all, #analyse-tick-none")) return;
    const id = fieldId("analyse", "regions", "list");
    const names = [...document.getElementById(id).querySelectorAll("input")].map((box) => box.value);
    dash_clientside.set_props(JSON.parse(id), { value: target.id.endsWith("all") ? names : [] });
  });

  // A choice from a list is complete, so its preview need not be asked for. Typed text may be half done.
  const previewChoice = () => {
    const { triggered, triggered_id: id } = dash_clientside.callback_context;
    const control = triggered.length === 1 && id && document.getElementById(fieldId(id.form, id.field, id.kind));
    if (control?.matches?.(".dash-dropdown")) document.getElementById("import-preview").click();
  };

  window.dash_clientside = { ...window.dash_clientside, forms: { previewChoice } };
})();
