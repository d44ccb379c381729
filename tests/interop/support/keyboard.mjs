// The moves of someone who has no pointer.

import assert from "node:assert/strict";

const MAX_TAB_PRESSES = 60;

export function keyboardUser(page) {
  /** Presses Tab until `target` has the focus, which must then be visible. */
  async function tabTo(target) {
    const handle = await target.elementHandle();
    const hasFocus = () => handle.evaluate((element) => element.matches(":focus"));
    for (let presses = 0; !(await hasFocus()); presses++) {
      assert.ok(presses < MAX_TAB_PRESSES, `Tab does not reach ${target}`);
      await page.keyboard.press("Tab");
    }
    const outline = await page.evaluate("getComputedStyle(document.activeElement).outlineStyle");
    assert.notEqual(outline, "none", `${target} does not show that it has the focus`);
  }

  async function pressOn(target, key) {
    await tabTo(target);
    await page.keyboard.press(key);
  }

  return {
    pressOn,
    async type(label, text) {
      await tabTo(page.getByLabel(label, { exact: true }));
      await page.keyboard.type(text);
    },
    /** Presses Enter on something that leads to another page. */
    async enter(role, name) {
      const arrival = page.waitForEvent("load");
      await pressOn(page.getByRole(role, { name, exact: true }).first(), "Enter");
      await arrival;
    },
  };
}
