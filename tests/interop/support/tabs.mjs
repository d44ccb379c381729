// The `chromium` on PATH, headless, and what tests do with its pages.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

import { chromium } from "playwright-core";

import { PASSWORD } from "./people.mjs";
import { BROWSER_DEADLINE } from "./process.mjs";

const FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
];
const SIZES = { phone: { width: 360, height: 740 }, desktop: { width: 1280, height: 800 } };

/** Starts the browser for `t`. Returns a function that opens a tab in a new profile, which must log no error. */
export async function startChromium(t) {
  const executablePath = process.env.PATH.split(delimiter)
    .map((folder) => join(folder, "chromium"))
    .find(existsSync);
  assert.ok(executablePath, "there is no chromium on PATH");
  const browser = await chromium.launch({ executablePath, args: FLAGS });
  t.after(() => browser.close());

  return async function newProfile(t, options) {
    const context = await browser.newContext({ viewport: SIZES.desktop, ...options });
    context.setDefaultTimeout(BROWSER_DEADLINE);
    const [errors, visited] = [[], new Set()];
    context.on("request", (request) => request.isNavigationRequest() && visited.add(request.url()));
    context.on("weberror", (failure) => errors.push(failure.error().message));
    context.on("console", (message) => {
      // Chromium also logs a page's own status, such as the 401 of a wrong password.
      const isOwnStatus = message.text().includes("with a status of 4") && visited.has(message.location().url);
      if (message.type() === "error" && !isOwnStatus) errors.push(`${message.location().url}: ${message.text()}`);
    });
    t.after(async () => {
      await context.close();
      assert.deepEqual(errors, []);
    });
    return context.newPage();
  };
}

export const press = (page, name) => page.getByRole("button", { name, exact: true }).first().click();
export const seeHeading = (page, name) => page.getByRole("heading", { name, exact: true, level: 1 }).waitFor();
export const seeAlert = (page, hasText) => page.getByRole("alert").filter({ hasText }).waitFor();

export async function enterPassword(page, username, password = PASSWORD) {
  await page.getByLabel("Username or email").fill(username);
  await page.getByLabel("Password").fill(password);
  await press(page, "Sign in");
}

/** Checks that the page fits a phone and a desktop, and saves how it looks into $SCREENSHOTS, if that is set. */
export async function review(page, name) {
  await page.waitForLoadState();
  for (const [device, size] of Object.entries(SIZES)) {
    await page.setViewportSize(size);
    const width = await page.locator("html").evaluate((root) => root.scrollWidth);
    assert.ok(width <= size.width, `${name} is ${width} pixels wide on a ${device}`);
    for (const colorScheme of process.env.SCREENSHOTS ? ["dark", "light"] : []) {
      await page.emulateMedia({ colorScheme });
      const path = join(process.env.SCREENSHOTS, `${name}-${device}-${colorScheme}.png`);
      await page.screenshot({ path, fullPage: true, caret: "initial" });
    }
  }
}
