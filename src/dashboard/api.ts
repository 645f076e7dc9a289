import { parseExactly } from "../support/exact-json.ts";
import { noteServerTime } from "./clock.ts";
import { withQuery } from "./route.ts";
import type { Query } from "./route.ts";

/** Longer than the server's own deadlines, whose errors say more. */
const DEADLINE_MS = 20_000;
const NO_ANSWER = 0;

export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }

  get isUnanswered(): boolean {
    return this.status === NO_ANSWER;
  }
}

export const hasStatus = (error: unknown, status: number): boolean =>
  error instanceof ApiError && error.status === status;

export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message : String(error);

export class Api {
  readonly #token: string;

  constructor(token: string) {
    this.#token = token;
  }

  get<Reply>(path: string, query: Query = {}): Promise<Reply> {
    return this.#request("GET", withQuery(path, query));
  }

  /** Like `get`, for a thing that need not exist. */
  find<Reply>(path: string): Promise<Reply | undefined> {
    return this.get<Reply>(path).catch((error: unknown) => {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    });
  }

  post<Reply>(path: string, body?: object): Promise<Reply> {
    return this.#request("POST", path, body);
  }

  delete<Reply>(path: string): Promise<Reply> {
    return this.#request("DELETE", path);
  }

  async #request<Reply>(method: string, path: string, body?: object): Promise<Reply> {
    // fetch would refuse the header, and that would look like a network fault.
    if (/[^ -\xff]/.test(this.#token)) throw new ApiError(401, "No token has such characters.");
    const response = await fetch(`api/${path}`, {
      method,
      headers: {
        authorization: `Bearer ${this.#token}`,
        ...(body && { "content-type": "application/json" }),
      },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(DEADLINE_MS),
    }).catch(() => {
      throw new ApiError(NO_ANSWER, "The node that serves this dashboard does not answer.");
    });
    noteServerTime(response.headers.get("date"));

    // A proxy in between may answer with a page of its own.
    const reply = (await response
      .text()
      .then(parseExactly)
      .catch(() => undefined)) as { error?: string } | undefined;
    if (response.ok && reply !== undefined) return reply as Reply;
    const fallback = `The answer (HTTP ${response.status}) did not come from Howdah.`;
    throw new ApiError(response.status, reply?.error ?? fallback);
  }
}
