import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";

const QUIET = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--no-first-run",
  "--disable-quic",
];

/** One Chromium for the suite. Gives a function that opens a tab with a storage of its own. */
export function useBrowser(executablePath) {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath, args: QUIET });
  });
  afterAll(() => browser?.close());

  /**
   * The test fails if the page throws, logs an error (as it does for a breach of the content
   * security policy), gets a refusal that is not in `refusals`, or asks for anything outside `url`.
   */
  return async (url, { refusals = [], ...options } = {}) => {
    const context = await browser.newContext(options);
    const page = await context.newPage();
    page.setDefaultTimeout(15_000);
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => {
      const status = Number(/responded with a status of (\d+)/.exec(message.text())?.[1]);
      if (message.type() === "error" && !refusals.includes(status)) faults.push(message.text());
    });
    page.on("request", (request) => {
      if (!request.url().startsWith(url.split("#")[0])) faults.push(`asked for ${request.url()}`);
    });
    onTestFinished(async () => {
      await context.close();
      expect(faults).toEqual([]);
    });
    // Time runs as usual, but a test can skip the wait between updates.
    await page.clock.install();
    await page.goto(url);
    return page;
  };
}

export const button = (within, name) => within.getByRole("button", { name, exact: true });
export const link = (within, name) => within.getByRole("link", { name, exact: true });

export async function signIn(page, token) {
  await page.getByLabel("Token").fill(token);
  await page.keyboard.press("Enter");
}

/** Hurries the page's own updates until `locator` shows. */
export async function afterUpdates(page, locator) {
  const isShown = async () => {
    await page.clock.fastForward(1_000);
    return locator.isVisible();
  };
  await expect.poll(isShown, { timeout: 15_000, interval: 40 }).toBe(true);
}

export const hasFocus = (locator) =>
  locator.evaluate((element) => element === document.activeElement);

export async function tabTo(page, locator) {
  await locator.waitFor();
  for (let presses = 0; !(await hasFocus(locator)); presses++) {
    if (presses === 40) throw new Error(`Tab does not reach ${locator}`);
    await page.keyboard.press("Tab");
  }
}
