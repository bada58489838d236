// Fetches the page again each second, and swaps in the parts that have changed.

async function refresh() {
  const response = await fetch(location.origin + location.pathname, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  patch(document.querySelector("main"), page.querySelector("main"));
}

// What stays the same keeps its selection and its scroll position.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  const isAlike = old.cloneNode().isEqualNode(fresh.cloneNode());
  if (!isAlike || old.childNodes.length !== fresh.childNodes.length) return old.replaceWith(fresh);
  const children = [...fresh.childNodes];
  [...old.childNodes].forEach((child, at) => patch(child, children[at]));
}

async function keepFresh() {
  if (!document.hidden) {
    document.getElementById("lost").hidden = await refresh().then(() => true, () => false);
  }
  setTimeout(keepFresh, 1000);
}

setTimeout(keepFresh, 1000);
