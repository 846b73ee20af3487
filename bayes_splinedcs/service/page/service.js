// Calls of the service, with its token. Each failure becomes a sentence.

const PATIENCE_SECONDS = 120;
const FAILURES_MIDWAY = [500, 502, 504]; // as from a proxy, which cannot know what was done

// The service answered, and changed nothing.
export class Refusal extends Error {
  constructor(status, reply) {
    super(reply?.detail ?? `The service gave the status ${status}.`);
    this.status = status;
    this.reply = reply;
  }
}

// No answer came, so a change may or may not have been made.
export class Silence extends Error {}

export function keepToken(token) {
  sessionStorage.token = token;
}

export async function request(path, options = {}) {
  const {
    method = "GET",
    body,
    seconds = PATIENCE_SECONDS,
    token = sessionStorage.token,
  } = options;
  const headers = { "Content-Type": "application/json" };
  if (token) headers.Authorization = `Bearer ${token}`;
  const signal = AbortSignal.timeout(1000 * seconds);
  let reply, text;
  try {
    reply = await fetch(path, { method, headers, signal, body: JSON.stringify(body) });
    text = await reply.text();
  } catch {
    throw new Silence("The service does not answer.");
  }
  if (reply.ok) return text;
  const isJson = reply.headers.get("content-type") === "application/json";
  const isOurs = isJson && !FAILURES_MIDWAY.includes(reply.status);
  if (!isOurs) throw new Silence(`The service failed, with the status ${reply.status}.`);
  throw new Refusal(reply.status, JSON.parse(text));
}

export const call = async (path, options) => JSON.parse(await request(path, options));

export const pathOfOrder = (id) => `orders/${encodeURIComponent(id)}`;

export const remedyOf = (id) => call(`remedy?${new URLSearchParams({ order_id: id })}`);

// What to tell a user whose change to an order failed.
export function failureOfChange(id, error) {
  if (error instanceof Silence) {
    return `${error.message} Order ${id} may or may not have changed. It is safe to try again.`;
  }
  return `Order ${id} was not changed. ${error.message}`;
}
