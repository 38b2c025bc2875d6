// A page's choices live in its address, so that Back, reload and a shared link all show the same thing.
// They are in the query, which leaves the fragment to the list of contents.
"use strict";
const address = {
  write(choices) {
    const url = new URL(location.href);
    url.search = new URLSearchParams(choices);
    try {
      history.replaceState(null, "", url);
    } catch {
      // A mail program's preview has no address of its own.
    }
    return url;
  },

  // Calls `show` with the choices now, and whenever the reader comes back. That is after the browser has put back
  // what it remembers of the form, which may be another question's.
  follow(show) {
    const current = () => show(new URLSearchParams(location.search));
    current();
    for (const event of ["pageshow", "popstate"]) addEventListener(event, current);
  },
};
