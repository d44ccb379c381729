// Someone who uses the pages in Chromium, and inspects each on the way. With SCREENSHOTS set, each look of each page is
// saved to that folder.

import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { delimiter, join } from "node:path";

import { chromium } from "playwright-core";

import { BROWSER_DEADLINE, until } from "./process.mjs";

export const PASSWORD = "tenon chisel walnut dovetail";
const AXE = readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8");
const DESKTOP_WIDTH = 1280;
const PHONE_WIDTH = 360;

/** Two looks have each width and each theme once. With LOOKS=all, there are all four. */
function looks(phoneWidth) {
  const usual = [
    { width: DESKTOP_WIDTH, colorScheme: "light" },
    { width: phoneWidth, colorScheme: "dark" },
  ];
  if (process.env.LOOKS !== "all") return usual;
  return [{ width: DESKTOP_WIDTH, colorScheme: "dark" }, { width: phoneWidth, colorScheme: "light" }, ...usual];
}

/** A browser tab, and the moves of someone who uses it. */
export async function visitor(t, options = {}) {
  const executablePath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium")).find(existsSync);
  assert.ok(executablePath, "chromium must be on PATH");
  const browser = await chromium.launch({ executablePath });
  t.after(() => browser.close());
  const page = await browser.newPage({ locale: "en", permissions: ["clipboard-read", "clipboard-write"], ...options });
  page.setDefaultTimeout(BROWSER_DEADLINE);
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));

  const field = (label) => page.getByLabel(label, { exact: true });
  const press = async (role, name) => {
    const arrival = page.waitForEvent("load");
    await page.getByRole(role, { name, exact: true }).first().click();
    await arrival;
  };
  const me = {
    page,
    field,
    follow: (name) => press("link", name),
    submit: (name) => press("button", name),
    sees: (text) => page.getByText(text).first().waitFor(),
    async fill(values) {
      for (const [label, value] of Object.entries(values)) await field(label).fill(value);
    },
    async signIn(username, password = PASSWORD) {
      await me.fill({ "Username or email": username, Password: password });
      await me.submit("Sign in");
    },
    async confirm(name) {
      await page.getByText(`${name}…`, { exact: true }).first().click();
      await me.submit(`Yes, ${name.toLowerCase()}`);
    },
    /** Chromium logs an error for a page of such a status. It is the only one that a test may take back. */
    async wasRefused(status) {
      await until("the browser to log the status", () => errors.length > 0, 10);
      assert.match(errors.shift(), new RegExp(`status of ${status}`));
    },
    async errorBeside(label) {
      assert.equal(await field(label).getAttribute("aria-invalid"), "true");
      return page.locator(`#${await field(label).getAttribute("aria-describedby")}`).innerText();
    },
    async copy(label) {
      await page.getByRole("button", { name: `Copy: ${label}` }).click();
      await me.sees("Copied");
      return page.evaluate("navigator.clipboard.readText()");
    },
    /** No error so far, and in each look no finding of axe-core and nothing that sticks out. */
    async inspect(name, { phoneWidth = PHONE_WIDTH } = {}) {
      await page.evaluate(AXE);
      for (const { width, colorScheme } of looks(phoneWidth)) {
        const look = `${width}-${colorScheme}`;
        await page.setViewportSize({ width, height: 800 });
        await page.emulateMedia({ colorScheme });
        await page.evaluate("scrollTo(0, 0)");
        if (process.env.SCREENSHOTS) {
          await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${look}.png`), fullPage: true });
        }
        // Preloading would fetch the style sheets, which the pages' policy forbids to scripts.
        const { violations } = await page.evaluate("axe.run({ preload: false })");
        assert.deepEqual(violations.map(({ id, nodes }) => `${name}, ${look}: ${id} at ${nodes[0].html}`), []);
        const pageWidth = await page.evaluate("document.documentElement.scrollWidth");
        assert.ok(pageWidth <= width, `${name}, ${look}: the page is ${pageWidth} pixels wide`);
      }
      await page.setViewportSize({ width: DESKTOP_WIDTH, height: 800 });
      assert.deepEqual(errors, []);
    },
  };
  return me;
}

/** The first mail to an address, with its quoted-printable undone. */
export function mailTo(server, address) {
  const folder = join(server.folder, "data/mail");
  return until(`a mail to ${address}`, () =>
    (existsSync(folder) ? readdirSync(folder) : [])
      .filter((name) => name.endsWith(".eml"))
      .map((name) => readFileSync(join(folder, name), "utf8"))
      .map((mail) => (/quoted-printable/.test(mail) ? mail.replaceAll("=\r\n", "").replaceAll("=3D", "=") : mail))
      .find((mail) => mail.includes(`To: ${address}`)),
  );
}
