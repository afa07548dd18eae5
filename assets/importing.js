// The role of a table's column, chosen in the import preview.
document.addEventListener("change", ({ target }) => {
  if (!target.matches("select[data-column]") || !target.value) return;
  const field = document.querySelector(`input[id*='"field":"columns"']`);
  const quoted = (text) => (/[",]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const start = quoted(`${target.dataset.column}=`).replace(/"$/, "");
  const others = (field.value.match(/"(?:[^"]|"")*"|[^,]+/g) ?? []).filter((item) => !item.startsWith(start));
  const value = [...others, quoted(`${target.dataset.column}=${target.value}`)].join(",");
  dash_clientside.set_props(JSON.parse(field.id), { value });
  document.querySelector("button[id$='import-preview']").click();
});
