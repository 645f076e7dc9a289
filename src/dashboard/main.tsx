import { render } from "preact";

import { App } from "./app.tsx";

const root = document.createElement("div");
document.querySelector(".loading")?.replaceWith(root);
render(<App />, root);
