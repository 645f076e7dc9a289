// `npm run docs`: rewrites the files that are made from the source. A test fails if one is stale.
import { writeFile } from "node:fs/promises";

import { OPTIONS_PAGE, optionsPage } from "./option-reference.ts";
import { PUBLIC_API_FILE, publicApi } from "./public-api.ts";

await writeFile(OPTIONS_PAGE, await optionsPage());
await writeFile(PUBLIC_API_FILE, publicApi());
