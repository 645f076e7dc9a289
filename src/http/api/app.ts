import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { finished } from "node:stream/promises";

import swagger from "@fastify/swagger";
import fastify from "fastify";
import type { FastifyInstance, FastifyRequest } from "fastify";

import { settlesWithin } from "../../support/clock.ts";
import { ignore } from "../../support/deferred.ts";
import { parseExactly, stringifyExactly } from "../../support/exact-json.ts";
import type { Logger } from "../../support/logger.ts";
import { VERSION } from "../../support/package.ts";
import { CLUSTER_ROUTES } from "./cluster-routes.ts";
import { serveDashboard } from "./dashboard.ts";
import { MAX_BODY_BYTES, replyTo } from "./errors.ts";
import { JOB_ROUTES } from "./job-routes.ts";
import type { Backend, Call, Route } from "./route.ts";
import * as schemas from "./schemas.ts";

export interface Tokens {
  readonly admin: string | undefined;
  readonly readOnly: string | undefined;
}

const DRAIN_MS = 10_000;

const HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "referrer-policy": "no-referrer",
  "cache-control": "no-store",
};

/** The API under /api, and the dashboard beside it. */
export async function makeApp(
  backend: Backend,
  tokens: Tokens,
  logger: Logger,
): Promise<FastifyInstance> {
  const app = fastify({
    bodyLimit: MAX_BODY_BYTES,
    routerOptions: { maxParamLength: 2_000 },
    ajv: { customOptions: { removeAdditional: false, coerceTypes: false } },
  });
  // Reply schemas only describe. What is sent is the plain JSON of the value.
  app.setSerializerCompiler(() => (value) => stringifyExactly(value));
  keepLongNumbers(app);
  app.addHook("onRequest", (_request, response, done) => {
    response.headers(HEADERS);
    done();
  });
  app.setErrorHandler(async (thrown, request, response) => {
    const { status, ...body } = replyTo(thrown);
    if (status === 413) await drain(request.raw);
    if (status === 500)
      logger.error(`${request.routeOptions.url ?? "A request"} failed: ${body.error}`);
    return response.code(status).send(body);
  });
  app.setNotFoundHandler((_request, response) =>
    response.code(404).send({ error: "There is no such route." }),
  );

  await app.register(swagger, {
    openapi: {
      info: { title: "Howdah", version: VERSION },
      components: { securitySchemes: { token: { type: "http", scheme: "bearer" } } },
      security: [{ token: [] }],
    },
  });
  await app.register(
    (api, _options, done) => {
      addApi(api, backend, tokens);
      done();
    },
    { prefix: "/api" },
  );
  await serveDashboard(app);
  await app.ready();
  return app;
}

function keepLongNumbers(app: FastifyInstance): void {
  // A payload is only ever stored, whatever its keys are called.
  const check = app.getDefaultJsonParser("ignore", "ignore");
  app.addContentTypeParser(
    "application/json",
    { parseAs: "string" },
    (request, text: string, done) => {
      void check(request, text, (error) =>
        error ? done(error) : done(null, parseExactly(text.replace(/^\uFEFF/, ""))),
      );
    },
  );
}

/** A client that is still sending when the connection closes sees a broken pipe, and not the reply. */
async function drain(request: IncomingMessage): Promise<void> {
  await settlesWithin(finished(request.resume()).catch(ignore), DRAIN_MS);
}

function addApi(api: FastifyInstance, backend: Backend, tokens: Tokens): void {
  // Before the body is read, so that nobody without a token can make the node parse anything.
  api.addHook("onRequest", async (request, response) => {
    if (bears(request, tokens.admin)) return;
    if (!bears(request, tokens.readOnly)) {
      const error = "Send the admin token as: Authorization: Bearer <token>";
      await response.code(401).header("www-authenticate", "Bearer").send({ error });
    } else if (request.method !== "GET" && request.method !== "HEAD") {
      await response.code(403).send({ error: "This token may only read." });
    }
  });

  api.get("/openapi.json", { schema: { hide: true } }, () => api.swagger());
  for (const route of [...JOB_ROUTES, ...CLUSTER_ROUTES]) {
    api.route({
      method: route.method,
      url: route.path,
      schema: schemaOf(route),
      async handler(request, response) {
        const { params, query, body } = request as unknown as Call;
        const isReadOnly = !bears(request, tokens.admin);
        const handle = async (): Promise<object> =>
          route.handle(backend, { params, query, body, isReadOnly });
        const result = await (backend.tracing
          ? backend.tracing.inRequest(request.headers, handle)
          : handle());
        return response.code(route.status ?? 200).send(result);
      },
    });
  }
}

function schemaOf({ summary, id, query, body, status = 200, reply }: Route): object {
  return {
    summary,
    ...(id && { params: schemas.object({ id: { ...id } }, ["id"]) }),
    ...(query && { querystring: query }),
    ...(body && { body }),
    response: { [status]: reply, default: schemas.error },
  };
}

/** Compares digests, so that the time taken tells nothing of the token, not even its length. */
function bears(request: FastifyRequest, token: string | undefined): boolean {
  const given = /^Bearer +(.+)$/i.exec(request.headers.authorization ?? "")?.[1];
  const digest = (value: string): Buffer => createHash("sha256").update(value).digest();
  return (
    token !== undefined && given !== undefined && timingSafeEqual(digest(given), digest(token))
  );
}
