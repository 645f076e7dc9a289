// Plain JavaScript, as the nodes load it too: their tasks and the checker go by the same figures.
export const LIMITS = {
  metered: { rateLimit: { limit: 3, per: 300 } },
  metered_by_tenant: { rateLimit: { limit: 3, per: 400, key: "tenant" } },
  capped: { concurrency: { limit: 3 } },
  capped_by_tenant: { concurrency: { limit: 2, key: "tenant" } },
};
