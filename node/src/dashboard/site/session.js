// The read token, and what the node says of the community.

const TOKEN = "gridtally.token";

/** The answer of /data/session, kept up to date: account, expires_ms, sees, community, status and today. */
export const session = {};

export class Refusal extends Error {
  /** A status of 0 means that the node did not answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Browsers may forbid storage; the token then lasts until the page is reloaded. */
export function stored(store, key, value) {
  try {
    if (value === null) window[store].removeItem(key);
    else if (value !== undefined) window[store].setItem(key, value);
    return window[store].getItem(key);
  } catch {
    return value ?? null;
  }
}

let token = stored("sessionStorage", TOKEN);

export const hasToken = () => token !== null;

export function setToken(value) {
  token = stored("sessionStorage", TOKEN, value);
}

export async function get(route, parameters = {}, signal = undefined) {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined && value !== null && value !== "");
  let response, body;
  try {
    const headers = { authorization: `Bearer ${token}` };
    response = await fetch(`data/${route}?${new URLSearchParams(given)}`, { headers, signal });
    body = await response.text();
  } catch {
    throw new Refusal(0, "the node does not answer");
  }
  if (!response.ok) throw new Refusal(response.status, body);
  return JSON.parse(body);
}

/** For what may rightly be missing, or closed to this account. */
export const orNull = (error) => ([400, 403, 404].includes(error.status) ? null : Promise.reject(error));

export const charter = () => session.community.charter;
export const hasRole = (role) => session.account.roles.includes(role);
