// Keeps the browser where the server can answer it: under the URL prefix, and signed in. Says so when it does not.
(() => {
  const prefix = JSON.parse(document.getElementById("_dash-config").textContent).requests_pathname_prefix;
  if (!location.pathname.startsWith(prefix)) {
    const path = `${location.pathname}/` === prefix ? "" : location.pathname.slice(1);
    location.replace(prefix + path + location.search);
  }

  const alert = Object.assign(document.createElement("div"), { className: "notice toast error", role: "alert" });
  const say = (textContent) => document.body.append(Object.assign(alert, { textContent }));
  const LOST = "The server does not answer. Check that fusdash is running, then try again.";
  const TOO_LARGE = "This file is too large to add here. Make it smaller, or import it together with the recording.";
  let isLeaving = false; // Leaving a page also ends its requests.
  addEventListener("pagehide", () => (isLeaving = true));
  addEventListener("pageshow", () => (isLeaving = false));

  // Dash has no hook for a callback that was refused or got no answer.
  const plainFetch = window.fetch;
  window.fetch = async (...request) => {
    const response = await plainFetch(...request).catch((error) => {
      if (!isLeaving && error.name !== "AbortError") say(LOST);
      throw error;
    });
    if (response.status === 413 && response.url.includes("_dash-update-component")) {
      say(TOO_LARGE);
      return new Response(null, { status: 204 }); // To Dash, a callback that changes nothing.
    }
    if ([502, 503, 504].includes(response.status)) say(LOST);
    else alert.remove();
    if (response.status !== 401) return response;
    location.assign(`${prefix}login?next=${encodeURIComponent(location.pathname + location.search)}`);
    return new Promise(() => {}); // The page is leaving, so its caller has nothing to handle.
  };
})();
