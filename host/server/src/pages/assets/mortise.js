// The pages work without this, apart from passkeys, showing a password, keeping a fragment, and going back to the reply to a form.

/**
 * Submits without a `submit` event. A plugin's field named "submit" would hide the form's own method.
 * @param {Element | null} form
 */
function send(form) {
  if (form) HTMLFormElement.prototype.submit.call(form);
}

/** Ends the browser's autofill offer, since only one WebAuthn request can be open at a time. */
const autofill = new AbortController();

/**
 * Runs the ceremony that a hidden input describes, and submits its form with the result.
 * @param {HTMLInputElement} input
 * @param {CredentialRequestOptions} [extra]
 */
async function submitPasskey(input, extra) {
  const [{ credentials }, options] = [navigator, JSON.parse(input.dataset.options ?? "")];
  const credential = await (input.dataset.webauthn === "create"
    ? credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(options) })
    : credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(options), ...extra }));
  input.value = JSON.stringify(credential);
  send(input.form);
}

/**
 * Makes a button show and hide the password that it controls.
 * @param {HTMLButtonElement} button
 */
function offerToShowPassword(button) {
  const input = document.getElementById(button.getAttribute("aria-controls") ?? "");
  if (!(input instanceof HTMLInputElement)) return;
  const showLabel = button.textContent;
  const hideLabel = button.dataset.otherLabel ?? "";

  /** @param {boolean} isShown */
  const setShown = (isShown) => {
    input.type = isShown ? "text" : "password";
    button.textContent = isShown ? hideLabel : showLabel;
  };
  button.addEventListener("click", () => setShown(input.type === "password"));
  // A browser remembers what is submitted in a text input, and suggests it later.
  input.form?.addEventListener("submit", () => setShown(false));
  button.parentElement?.removeAttribute("hidden");
}

const POLL_INTERVAL_MS = 2000;

/**
 * Submits a form once the approval that it waits for has arrived, or can no longer arrive.
 * @param {HTMLFormElement} form
 */
async function awaitApproval(form) {
  const url = new URL("../v1/auth/wait", import.meta.url);
  const body = JSON.stringify({ continuation_token: new FormData(form).get("attempt") });
  let isSent = false;
  form.addEventListener("submit", () => (isSent = true));

  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL_MS));
    const isOver = await isWaitOver(url, body).catch(() => false);
    if (isSent) return;
    if (isOver) return send(form);
  }
}

/**
 * A server that is busy or away is asked again.
 * @param {URL} url
 * @param {string} body
 */
async function isWaitOver(url, body) {
  const reply = await fetch(url, { method: "POST", headers: { "content-type": "application/json" }, body });
  if (reply.status === 429 || reply.status >= 500) return false;
  return !reply.ok || !(await reply.json()).waiting;
}

// The server never sees the fragment of an app's address. A browser keeps it through redirects, but not through a form.
const fragment = location.pathname.endsWith("/signin") ? location.hash : "";
for (const form of document.querySelectorAll('form[action$="/signin"]')) {
  form.setAttribute("action", `${form.getAttribute("action")}${fragment}`);
}

// A browser cannot go back to the reply to a POST, which it may not store. So its history gets a GET instead.
const { address } = document.body.dataset;
if (address) history.replaceState(null, "", address + fragment);

send(document.querySelector("form[data-sends-itself]"));

const waitingForm = document.querySelector("[data-waits]")?.closest("form");
if (waitingForm?.querySelector("[name=attempt]")) void awaitApproval(waitingForm);

// A sign-out goes on by itself once the apps' frames have loaded. One that never answers must not hold it up.
const FRAMES_TIMEOUT_MS = 5000;
const onward = document.querySelector("a[data-follows-itself]");
if (onward instanceof HTMLAnchorElement) {
  const timer = setTimeout(() => location.replace(onward.href), FRAMES_TIMEOUT_MS);
  window.addEventListener("load", () => clearTimeout(timer));
}

for (const button of document.querySelectorAll("button")) {
  if (button.dataset.otherLabel) offerToShowPassword(button);
}

const ceremonies = [...document.querySelectorAll("input")].filter((input) => input.dataset.webauthn);
for (const input of ceremonies) {
  input.form?.addEventListener("submit", (event) => {
    if (event.submitter?.getAttribute("name") === "action") return;
    event.preventDefault();
    autofill.abort();
    submitPasskey(input).catch(() => input.form?.querySelector("[data-webauthn-failed]")?.removeAttribute("hidden"));
  });
}

const offer = ceremonies.find((input) => input.dataset.webauthn === "get");
const canAutofill = offer && document.querySelector("[autocomplete~=webauthn]");
if (canAutofill && (await window.PublicKeyCredential?.isConditionalMediationAvailable?.())) {
  // It is only an offer, so there is nothing to report if the person signs in another way.
  submitPasskey(offer, { mediation: "conditional", signal: autofill.signal }).catch(() => {});
}
