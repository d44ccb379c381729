//! What to paste into an app so that it works with a client. Every value is quoted for its language.

use mortise_admin::ClientView;
use mortise_model::{GrantType, scope};
use serde::Serialize;
use serde_json::Value;

#[derive(Serialize)]
pub struct Snippet {
    title: &'static str,
    code: String,
}

fn shell_quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

pub fn of(issuer: &str, view: &ClientView) -> Vec<Snippet> {
    let client = &view.client;
    let redirect_uri = if client.may_use(GrantType::AuthorizationCode) { client.redirect_uris.first() } else { None };
    let has_secret = !view.secrets.is_empty();
    // An app should ask for Mortise's own routes only when it means to.
    let scopes = client.scopes.filter(|word| !scope::OWN_ROUTES.contains(&word)).to_string();

    let mut variables = vec![("ISSUER", issuer), ("CLIENT_ID", client.id.as_str())];
    if has_secret {
        variables.push(("CLIENT_SECRET", view.secret.as_deref().unwrap_or("the secret that you saved")));
    }
    if let Some(uri) = redirect_uri {
        variables.push(("REDIRECT_URI", uri.as_str()));
        variables.push(("SCOPE", scopes.as_str()));
    }
    let mut snippets = vec![environment(&variables)];

    if let Some(uri) = redirect_uri {
        let sign_in =
            if client.public { in_browser(issuer, client.id.as_str(), uri, &scopes) } else { in_node(issuer) };
        snippets.push(sign_in);
    }
    if has_secret && client.may_use(GrantType::ClientCredentials) {
        snippets.push(with_curl());
    }
    snippets
}

fn environment(variables: &[(&str, &str)]) -> Snippet {
    let lines: Vec<String> =
        variables.iter().map(|(name, value)| format!("OIDC_{name}={}", shell_quoted(value))).collect();
    Snippet { title: "Environment", code: lines.join("\n") }
}

fn with_curl() -> Snippet {
    let code = r#"curl --user "$OIDC_CLIENT_ID:$OIDC_CLIENT_SECRET" --data grant_type=client_credentials \
  "$OIDC_ISSUER/oauth/token""#;
    Snippet { title: "curl", code: code.to_owned() }
}

fn in_browser(issuer: &str, id: &str, redirect_uri: &str, scopes: &str) -> Snippet {
    // A JSON string is a JavaScript string too.
    let [issuer, id, redirect_uri, scopes] = [issuer, id, redirect_uri, scopes].map(Value::from);
    let code = format!(
        r#"import {{ UserManager }} from "oidc-client-ts";

const users = new UserManager({{
  authority: {issuer},
  client_id: {id},
  redirect_uri: {redirect_uri},
  scope: {scopes},
}});

export const signIn = () => users.signinRedirect();
// Call this on the page at the redirect URI.
export const finishSignIn = () => users.signinCallback();"#
    );
    Snippet { title: "Browser, with oidc-client-ts", code }
}

fn in_node(issuer: &str) -> Snippet {
    let is_plain_http = issuer.starts_with("http://");
    let options = if is_plain_http { ", undefined, {\n  execute: [oidc.allowInsecureRequests],\n}" } else { "" };
    let code = format!(
        r#"import * as oidc from "openid-client";

const {{ OIDC_ISSUER, OIDC_CLIENT_ID, OIDC_CLIENT_SECRET, OIDC_REDIRECT_URI, OIDC_SCOPE }} = process.env;
const config = await oidc.discovery(new URL(OIDC_ISSUER), OIDC_CLIENT_ID, OIDC_CLIENT_SECRET{options});

// Send the browser to the URL that this returns.
export async function signIn(session) {{
  session.verifier = oidc.randomPKCECodeVerifier();
  return oidc.buildAuthorizationUrl(config, {{
    redirect_uri: OIDC_REDIRECT_URI,
    scope: OIDC_SCOPE,
    code_challenge: await oidc.calculatePKCECodeChallenge(session.verifier),
    code_challenge_method: "S256",
  }});
}}

// Call this with the URL at which the browser comes back.
export const finishSignIn = (session, url) =>
  oidc.authorizationCodeGrant(config, url, {{ pkceCodeVerifier: session.verifier }});"#
    );
    Snippet { title: "Node.js, with openid-client", code }
}
