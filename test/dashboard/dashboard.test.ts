import { once } from "node:events";
import { createServer } from "node:http";

import { defineTask, defineWorkflow, makeAdminHandler } from "howdah";
import { expect, onTestFinished, test } from "vitest";

import { proxied } from "../support/network.ts";
import { startNode } from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { afterUpdates, button, hasFocus, link, signIn, tabTo, useBrowser } from "./browser.ts";

const TOKENS = { adminToken: "full-access", adminReadOnlyToken: "looking-only" };
const PAGES = ["", "tasks", "jobs", "jobs/1", "errors", "dead-letters", "nodes", "schedules"];

async function serve(db, options = {}) {
  const node = await startNode(db, { http: "127.0.0.1:0", taskList: {}, ...TOKENS, ...options });
  return `${node.logged(/Serving HTTP/)[0].meta.url}/`;
}

const deadLetters = (queue, count) =>
  until(async () => (await queue.count("@schema.howdah_dead_letters")) === count);

/** Something for every page, with `text` in each place that an outsider can name. Job 1 is dead. */
async function furnished(text) {
  const queue = await testQueue();
  await queue.add(
    { task: text, payload: { text }, maxAttempts: 1, key: text },
    { task: "idle", queue: text },
    { task: "idle" },
  );
  await queue.query(
    "update @schema._private_jobs set locked_at = now(), locked_by = $1 where id = 3",
    [text],
  );
  const url = await serve(queue, {
    taskList: { [text]: () => Promise.reject(new Error(text)) },
    deadLetter: true,
    crontab: "0 4 1 1 * yearly ?tz=Europe/Paris",
  });
  await deadLetters(queue, 1);
  return { queue, url };
}

async function visit(page, path) {
  await page.evaluate(
    (hash) =>
      location.hash === hash ||
      new Promise((resolve) => {
        addEventListener("hashchange", () => resolve(true), { once: true });
        location.hash = hash;
      }),
    `#/${path}`,
  );
  await page.locator("main > .content").waitFor();
}

describeWithProgram("chromium", "the dashboard", (chromium) => {
  const open = useBrowser(chromium);
  const signedIn = async (url, { token = TOKENS.adminToken, ...options } = {}) => {
    const page = await open(url, options);
    await signIn(page, token);
    await page.locator("main > .content").waitFor();
    return page;
  };

  test("a workflow's page shows its steps, their values as text, its children and its wait", async () => {
    const queue = await testQueue();
    const flow = defineWorkflow("flow", {
      async run(_, { step }) {
        await step.run("charge", () => "<b>paid</b>");
        await step.map("photos", "resize", [1, 2]);
        await step.waitForSignal("approved", { timeout: "7d" });
      },
    });
    await queue.add({ task: "flow" });
    const url = await serve(queue, { taskList: { flow, resize: (n) => 100 * n } });
    const page = await open(`${url}#/jobs/1`);
    await signIn(page, TOKENS.adminToken);
    const steps = page.getByRole("region", { name: "Steps" });
    await afterUpdates(page, steps.getByText('Waiting for the signal "approved"'));
    expect(await steps.innerText()).toMatch(/"<b>paid<\/b>"[^]*Job 3 completed 200/);
    expect(await link(steps, "Job 2").getAttribute("href")).toBe("#/jobs/2");
  });

  test("an operator finds a failed job, requeues it and sees it finish", async () => {
    const queue = await testQueue();
    let isBroken = true;
    const charge = ({ order }) => {
      if (isBroken) throw new Error("The card network is down");
      return { receipt: `for ${order}` };
    };
    await queue.add(times(5, (n) => ({ task: "charge", payload: { order: n }, maxAttempts: 1 })));
    const url = await serve(queue, { taskList: { charge }, deadLetter: true, keepCompleted: "1h" });
    await deadLetters(queue, 5);
    const page = await signedIn(url);

    await page.getByRole("link", { name: "charge has 5 dead letters" }).click();
    await link(page, "#2 charge").click();
    const region = (name) => page.getByRole("region", { name });
    expect(await region("Payload").innerText()).toContain('"order": 1');
    expect(await region("Last error").innerText()).toContain("The card network is down");
    isBroken = false;
    await button(page, "Requeue job 2").click();
    await afterUpdates(page, page.getByText("Completed", { exact: true }));
    expect(await region("Result").innerText()).toContain('"receipt": "for 1"');

    await link(page, "Dead letters").click();
    await button(page, "Delete job 1").click();
    await button(page.getByRole("dialog"), "Delete").click();
    await page.getByRole("heading", { name: "3 dead letters" }).waitFor();

    // One that dies while the question is open is not among those that were agreed to.
    await button(page, "Delete all").click();
    isBroken = true;
    await queue.add({ task: "charge", maxAttempts: 1 });
    await deadLetters(queue, 4);
    await button(page.getByRole("dialog", { name: "Delete 3 dead letters?" }), "Delete").click();
    await link(page, "#6 charge").waitFor();
    await page.getByText("Deleted 3 dead letters.").waitFor();

    isBroken = false;
    await button(page, "Requeue all").click();
    await button(page.getByRole("dialog"), "Requeue").click();
    await page.getByText("No dead letters").waitFor();
    await queue.drained();
  });

  test("retrying jobs need attention, show their stack, and are retried by their error", async () => {
    const queue = await testQueue();
    let isBroken = true;
    const run = ({ n }) => {
      if (isBroken) throw new Error(`No order ${n}`, { cause: new Error("The socket closed") });
    };
    await queue.add(
      times(3, (n) => ({ task: "charge", payload: { n } })),
      { task: "chrage" },
    );
    const url = await serve(queue, {
      taskList: { charge: defineTask("charge", { run, backoff: () => "1h" }) },
    });
    await until(async () => (await queue.count("@schema.howdah_failures")) === 3);
    const page = await signedIn(url);
    expect(await page.locator(".chart canvas").count()).toBe(2);

    await page
      .getByRole("link", { name: "charge has 3 jobs that will be tried again: No order 2" })
      .click();
    await link(page, "#1 charge").click();
    const region = (name) => page.getByRole("region", { name });
    expect(await region("Last error").innerText()).toMatch(
      /No order 0\n +at [^]*Caused by: Error: The socket closed/,
    );
    expect(await region("Failed attempts").innerText()).toContain("Attempt 1: No order 0");
    await visit(page, "jobs/4");
    expect(await region("Why it has not started").innerText()).toContain('Did you mean "charge"?');

    await visit(page, "jobs?payload=n=1");
    await button(page, "Reschedule all").click();
    await page.getByLabel("Run at").fill("2999-01-01T09:00");
    await button(
      page.getByRole("dialog", { name: "Reschedule 1 job?" }),
      "Reschedule them",
    ).click();
    await page.getByText("Rescheduled 1 job.").waitFor();
    expect(await queue.count("@schema.jobs where run_at > '2998-01-01'")).toBe(1);

    await visit(page, "jobs?task=chrage");
    await button(page, "Reschedule all").click();
    await page.getByLabel("Move to the task").fill("refund");
    await button(page.getByRole("dialog"), "Reschedule them").click();
    await until(() => queue.count("@schema.jobs where task_identifier = 'refund'"));

    isBroken = false;
    await link(page, "Errors").click();
    await link(page, "No order 2").click();
    await button(page, "Retry all").click();
    await button(page.getByRole("dialog", { name: "Retry 3 jobs?" }), "Retry them").click();
    await afterUpdates(page, page.getByText("No jobs match"));
  });

  test("under a path prefix, it refuses wrong tokens and keeps a right one while it is good", async () => {
    const queue = await testQueue();
    const handlerFor = (adminToken) =>
      makeAdminHandler({ ...queue.options, adminToken, basePath: "/ops" });
    const handlers = [await handlerFor("first-token"), await handlerFor("second-token")];
    const server = createServer((...call) => handlers[0](...call)).listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(async () => {
      server.closeAllConnections();
      await Promise.all([once(server.close(), "close"), ...handlers.map((each) => each.release())]);
    });
    const url = `http://127.0.0.1:${server.address().port}/ops/#/nodes`;
    const page = await open(url, { refusals: [401] });

    for (const token of ["wrong", "пароль"]) {
      await page.reload();
      await signIn(page, token);
      expect(await page.getByRole("alert").innerText()).toBe("That token is not accepted.");
    }
    await signIn(page, "first-token");
    await page.getByText("No Howdah node is running").waitFor();
    await page.reload();
    await page.getByText("No Howdah node is running").waitFor();

    handlers.reverse();
    await afterUpdates(page, page.getByText("The token is no longer accepted."));
    await signIn(page, "second-token");
    await button(page, "Sign out").click();
    await page.getByLabel("Token").waitFor();
    expect(await page.evaluate(() => sessionStorage.length)).toBe(0);
  });

  test("markup stays text on every page, and the read-only token gets no buttons", async () => {
    const markup = `<img src=x onerror=alert(1)><b id="injected">&amp;?#/</b>`;
    const { url } = await furnished(markup);
    const page = await signedIn(url, { token: TOKENS.adminReadOnlyToken });
    for (const path of PAGES) {
      await visit(page, path);
      const content = page.locator("main > .content");
      const expected = path === "schedules" ? "0 4 1 1 *\nEurope/Paris" : markup;
      expect(await content.innerText()).toContain(expected);
      expect(await content.locator("img, b, button").count(), path).toBe(0);
    }
    await visit(page, "tasks");
    await link(page.getByRole("region", { name: "Jobs by task" }), markup).click();
    await link(page, `#1 ${markup}`).click();
    const payload = page.getByRole("region", { name: "Payload" }).locator("pre");
    expect(JSON.parse(await payload.innerText())).toEqual({ text: markup });
  });

  test("no page scrolls sideways on a phone or a small laptop", async () => {
    const { url } = await furnished("long_name".repeat(14));
    const page = await signedIn(url);
    for (const width of [340, 960]) {
      await page.setViewportSize({ width, height: 700 });
      for (const path of PAGES) {
        await visit(page, path);
        expect(await page.evaluate(() => document.documentElement.scrollWidth), path).toBe(width);
      }
    }
  });

  test("by keyboard alone: pause, resume, cancel and unlock", async () => {
    const { queue, url } = await furnished("pool/1");
    const page = await signedIn(url);
    const press = async (locator) => {
      await tabTo(page, locator);
      await page.keyboard.press("Enter");
    };
    const pauses = () => queue.query("select kind, name from @schema.howdah_pauses");

    await visit(page, "tasks");
    await press(button(page, "Pause task idle"));
    expect(await hasFocus(button(page, "Resume task idle"))).toBe(true);
    expect(await pauses()).toEqual([{ kind: "task", name: "idle" }]);
    await page.keyboard.press("Enter");
    await button(page, "Pause task idle").waitFor();
    await press(button(page, "Pause queue pool/1"));
    await button(page, "Resume queue pool/1").waitFor();
    expect(await pauses()).toEqual([{ kind: "queue", name: "pool/1" }]);

    await press(link(page, "Jobs"));
    await press(button(page, "Cancel job 2"));
    await page.keyboard.press("Escape");
    await page.locator("dialog").waitFor({ state: "detached" });
    expect(await hasFocus(button(page, "Cancel job 2"))).toBe(true);
    expect(await queue.jobs()).toHaveLength(2);
    await page.keyboard.press("Enter");
    await press(button(page, "Cancel job"));
    await page.getByText("Job 2 is cancelled.").waitFor();
    expect(await queue.jobs()).toMatchObject([{ id: "3" }]);

    await visit(page, "nodes");
    await press(button(page, "Unlock pool/1"));
    await press(button(page, "Unlock"));
    await page.getByText("None holds a lock").waitFor();
    expect(await queue.locks()).toBe(0);

    // The queue is empty now, and still paused.
    await visit(page, "tasks");
    await press(button(page, "Resume queue pool/1"));
    await page.getByText("No named queue has waiting jobs").waitFor();
    expect(await pauses()).toEqual([]);
  });

  test("jobs are filtered and paged, and updates leave typing and selection alone", async () => {
    const queue = await testQueue();
    await queue.add(times(60, (n) => ({ task: n < 55 ? "common" : "rare" })));
    const page = await signedIn(`${await serve(queue)}#/jobs`, { refusals: [404] });
    const rows = page.locator("tbody tr");
    const task = page.getByRole("textbox", { name: "Task" });
    expect(await rows.count()).toBe(50);

    await link(page, "#60 rare").selectText();
    await queue.add({ task: "new" });
    await afterUpdates(page, link(page, "#61 new"));
    expect(await page.evaluate(() => String(getSelection()))).toBe("#60 rare");

    await task.pressSequentially("com");
    await queue.add({ task: "new" });
    await afterUpdates(page, link(page, "#62 new"));
    await page.keyboard.type("mon\n");
    await link(page, "#6 common").waitFor();
    expect(await hasFocus(task)).toBe(true);
    await link(page, "Next page").click();
    await link(page, "#1 common").waitFor();
    expect(await rows.count()).toBe(5);

    await link(page, "Running").click();
    await page.getByText("No running jobs match").waitFor();
    await link(page, "Clear").click();
    await page.getByText("No running jobs", { exact: true }).waitFor();
    expect(await task.inputValue()).toBe("");

    await page.getByLabel("Job id").fill("#57");
    await page.keyboard.press("Enter");
    await link(page, "#57 rare").waitFor();
    await visit(page, "jobs/999");
    await page.getByText("This job is not in the queue").waitFor();
  });

  test("it says when the database is away, keeps what it had, and recovers by itself", async () => {
    const queue = await testQueue();
    await queue.add({ task: "before" });
    const { proxy, db } = await proxied(queue);
    const page = await signedIn(`${await serve(db)}#/jobs`, { refusals: [503] });

    proxy.redirect(undefined);
    await afterUpdates(page, page.getByText("No answer from the database"));
    expect(await link(page, "#1 before").isVisible()).toBe(true);
    await button(page, "Cancel job 1").click();
    await button(page, "Cancel job").click();
    await page.getByRole("status").getByText("The database is away").waitFor();

    await queue.add({ task: "after" });
    proxy.redirect(queue.connectionString);
    await afterUpdates(page, link(page, "#2 after"));
    expect(await page.getByRole("alert").count()).toBe(0);
  });
});
