// The pages work without this, apart from passkeys.

document.querySelector("form[data-sends-itself]")?.submit();

/** Ends the browser's autofill offer, since only one WebAuthn request can be open at a time. */
const autofill = new AbortController();

/**
 * Runs the ceremony that a hidden input describes, and submits its form with the result.
 * @param {HTMLInputElement} input
 * @param {CredentialRequestOptions} extra
 * @returns {Promise<void>}
 */
async function submitPasskey(input, extra) {
  const options = JSON.parse(input.dataset.options ?? "");
  const credential =
    input.dataset.webauthn === "create"
      ? await navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(options) })
      : await navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(options), ...extra });
  input.value = JSON.stringify(credential);
  input.form?.submit();
}

for (const input of document.querySelectorAll("input[data-webauthn]")) {
  if (!(input instanceof HTMLInputElement)) continue;
  input.form?.addEventListener("submit", (event) => {
    if (event.submitter?.getAttribute("name") === "action") return;
    event.preventDefault();
    autofill.abort();
    submitPasskey(input, {}).catch(() => input.form?.querySelector("[data-webauthn-failed]")?.removeAttribute("hidden"));
  });

  const canAutofill = input.dataset.webauthn === "get" && document.querySelector("[autocomplete~=webauthn]");
  if (canAutofill && (await window.PublicKeyCredential?.isConditionalMediationAvailable?.())) {
    // It is only an offer, so there is nothing to report if the person signs in another way.
    submitPasskey(input, { mediation: "conditional", signal: autofill.signal }).catch(() => {});
  }
}
