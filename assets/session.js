// Keeps the browser where the server can answer it: under the URL prefix, and signed in.
(() => {
  const prefix = JSON.parse(document.getElementById("_dash-config").textContent).requests_pathname_prefix;
  if (!location.pathname.startsWith(prefix)) {
    const path = `${location.pathname}/` === prefix ? "" : location.pathname.slice(1);
    location.replace(prefix + path + location.search);
  }

  // Dash has no hook for a refused callback.
  const plainFetch = window.fetch;
  window.fetch = async (...request) => {
    const response = await plainFetch(...request);
    if (response.status !== 401) return response;
    location.assign(`${prefix}login?next=${encodeURIComponent(location.pathname + location.search)}`);
    return new Promise(() => {}); // The page is leaving, so its caller has nothing to handle.
  };
})();
