// `npm run check-image`: builds deploy/Dockerfile and runs the result, as a container and as the
// Deployment's pod. It needs no registry: the base image is made from this machine's Node, and the
// packages come from npm's cache.
import { withScratchDatabase } from "../scratch-database.ts";
import { runScript } from "../script.ts";
import { buildBaseImage } from "./base-image.ts";
import { runContainer } from "./container.ts";
import { playDeployment } from "./deployment.ts";
import { assertEngineAvailable, withEngine } from "./engine.ts";
import { buildImage, writeOwnApp } from "./images.ts";
import { checkWorker } from "./worker-checks.ts";

await runScript("image check", async (signal) => {
  assertEngineAvailable();
  await withEngine(signal, async (engine) => {
    console.log(`Making a base image from Node ${process.version}`);
    const base = await buildBaseImage(engine);

    const trials = [
      {
        title: "podman run, with a user's app",
        start: runContainer,
        app: await writeOwnApp(engine),
      },
      { title: "podman kube play, with the sample tasks", start: playDeployment },
    ];
    for (const [index, { title, start, app }] of trials.entries()) {
      console.log(`\n${title}`);
      const name = `localhost/howdah-check:${index}`;
      await buildImage(engine, { name, base, app });
      console.log("ok  builds");
      await withScratchDatabase(undefined, async ({ url, pool }) => {
        await checkWorker({ ...(await start(engine, name, url)), engine, pool });
      });
    }
  });
});
