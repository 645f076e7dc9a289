import type { ResolveHook } from "node:module";

/** Node cannot forget an ES module. A reloaded one passes its generation on to what it imports. */
export const resolve: ResolveHook = async (specifier, context, nextResolve) => {
  const resolved = await nextResolve(specifier, context);
  const generation = context.parentURL?.match(/\?generation=\d+$/)?.[0];
  const isUsersOwn = /^\.{0,2}\/|^#/.test(specifier) && !/node_modules|\?/.test(resolved.url);
  return generation && isUsersOwn ? { ...resolved, url: resolved.url + generation } : resolved;
};
