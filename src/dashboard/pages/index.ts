import type { Page } from "../page.ts";
import { empty } from "../parts/basics.ts";
import type { Route } from "../route.ts";
import { deadLettersPage } from "./dead-letters.ts";
import { jobPage } from "./job.ts";
import { jobsPage } from "./jobs.ts";
import { nodesPage } from "./nodes.ts";
import { overviewPage } from "./overview.ts";
import { schedulesPage } from "./schedules.ts";
import { tasksPage } from "./tasks.ts";

/** In the order of the navigation. */
export const SECTIONS = new Map<string, Page>([
  ["", overviewPage],
  ["tasks", tasksPage],
  ["jobs", jobsPage],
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
