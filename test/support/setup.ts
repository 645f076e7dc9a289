import fc from "fast-check";

fc.configureGlobal({ seed: 20261220 });

// The developer's own settings must not reach the nodes under test.
for (const name of Object.keys(process.env)) {
  if (/^(HOWDAH_|GRAPHILE_|DATABASE_URL$|NO_LOG_SUCCESS$)/.test(name)) delete process.env[name];
}
