// Calls to the server, each with the token.

const storageKey = "datacache-token";
let token = "";

export class ApiError extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** Takes a token, or an address that ends in one, and keeps it for this tab. */
export function setToken(text) {
  token = encodeURI(text.trim().split("token=").pop());
  try {
    sessionStorage.setItem(storageKey, token);
  } catch {
    // Storage is off: the token lasts until the page is reloaded.
  }
}

export const hasToken = () => token !== "";

/** Moves the token out of the address bar, where it would show on a shared screen. */
export function findToken() {
  if (location.hash.startsWith("#token=")) {
    setToken(location.hash);
    history.replaceState(history.state, "", location.pathname);
    return;
  }
  try {
    token = sessionStorage.getItem(storageKey) ?? token;
  } catch {
    // Storage is off.
  }
}

async function send(name, options) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  let response;
  try {
    response = await fetch(`api/${name}`, { ...options, headers });
  } catch {
    throw new ApiError("unreachable", "the console does not answer: its program may have ended");
  }
  if (!response.ok) {
    const { error, message } = await response.json();
    // The server's own words about the token are for scripts.
    throw new ApiError(error, error === "unauthorized" ? "the console no longer takes this token" : message);
  }
  return response.headers.get("Content-Type") === "image/png" ? response.blob() : response.json();
}

export const get = (name) => send(name, {});
export const post = (name, body = {}) => send(name, { method: "POST", body: JSON.stringify(body) });
