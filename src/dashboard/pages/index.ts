import type { Page } from "../page.ts";
import { empty } from "../parts/basics.tsx";
import type { Route } from "../route.ts";
import { deadLettersPage } from "./dead-letters.tsx";
import { errorsPage } from "./errors.tsx";
import { jobPage } from "./job.tsx";
import { jobsPage } from "./jobs.tsx";
import { nodesPage } from "./nodes.tsx";
import { overviewPage } from "./overview.tsx";
import { schedulesPage } from "./schedules.tsx";
import { tasksPage } from "./tasks.tsx";

/** In the order of the navigation. */
export const SECTIONS = new Map<string, Page>([
  ["", overviewPage],
  ["tasks", tasksPage],
  ["jobs", jobsPage],
  ["errors", errorsPage],
  ["dead-letters", deadLettersPage],
  ["nodes", nodesPage],
  ["schedules", schedulesPage],
]);

const unknownPage: Page = {
  title: () => "No such page",
  content: () => Promise.resolve(empty("Nothing is at this address", "Choose a page above.")),
};

export function pageFor({ section, id }: Route): Page {
  if (id === undefined) return SECTIONS.get(section) ?? unknownPage;
  return section === "jobs" && /^\d+$/.test(id) ? jobPage : unknownPage;
}
