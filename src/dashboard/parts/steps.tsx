import { capitalised, count, runTime } from "../format.ts";
import type { Job } from "../replies.ts";
import type { View } from "../page.ts";
import { badge, detail, link, moment, NOTHING } from "./basics.tsx";
import type { Tone } from "./basics.tsx";
import { table } from "./table.tsx";

type Step = NonNullable<Job["steps"]>[number];

const TONES: Record<Step["state"], Tone> = { waiting: "busy", done: "good", failed: "bad" };
const SHOWN_CHILDREN = 10;
const SHOWN_CHARACTERS = 300;

export function stepsTable(steps: readonly Step[]): View {
  return table(steps, ({ name }) => name, [
    { title: "Step", kind: "name", cell: ({ name, kind }) => [name, detail(kind)] },
    { title: "State", cell: ({ state }) => badge(capitalised(state), TONES[state]) },
    { title: "Began", cell: ({ startedAt }) => moment(startedAt) },
    {
      title: "Took",
      kind: "number",
      cell: ({ startedAt, finishedAt }) =>
        finishedAt ? runTime(Date.parse(finishedAt) - Date.parse(startedAt)) : NOTHING,
    },
    { title: "Value", kind: "wide", cell: contents },
  ]);
}

function contents({ waitingFor, value, children, childCount }: Step): View {
  return [
    waitingFor && `Waiting for ${waitingFor}`,
    value !== null && brief(value),
    children
      .slice(0, SHOWN_CHILDREN)
      .map(({ id, state, result, error }) =>
        detail([
          link(`Job ${id}`, `jobs/${id}`),
          ` ${state} `,
          error ?? (result !== null && brief(result)),
        ]),
      ),
    childCount > SHOWN_CHILDREN && detail(`and ${count(childCount - SHOWN_CHILDREN)} more`),
  ];
}

function brief(value: unknown): View {
  const text = JSON.stringify(value);
  return (
    <code>{text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS)}…` : text}</code>
  );
}
