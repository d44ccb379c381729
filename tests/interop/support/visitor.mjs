// Someone who arrives with Chromium.

import { chromium } from "playwright-core";

import { BROWSER_DEADLINE } from "./process.mjs";

/** Starts Chromium until the test `t` ends. Each call of the result gives a page with no cookies. */
export async function visitors(t) {
  const browser = await chromium.launch({ executablePath: "/usr/bin/chromium" });
  t.after(() => browser.close());
  return async () => {
    const page = await browser.newPage();
    page.setDefaultTimeout(BROWSER_DEADLINE);
    return page;
  };
}

/** Fills in the page's form, presses its first button, and waits for the page that follows. */
export async function submit(page, fields = {}) {
  for (const [name, value] of Object.entries(fields)) await page.locator(`input[name="${name}"]`).fill(value);
  await Promise.all([page.waitForEvent("load"), page.locator("button.primary").click()]);
}
