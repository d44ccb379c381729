//! The trip to the provider and back (RFC 6749 §4.1.1 and §4.1.2).

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Client, loggable};
use crate::{Callback, Error, Redirect, Result, Step, clock, http, random};

/// The parameters of an authorization request that the client sets itself.
pub const RESERVED_PARAMS: &[&str] = &[
    "response_type",
    "client_id",
    "redirect_uri",
    "state",
    "code_challenge",
    "code_challenge_method",
    "scope",
    "nonce",
];

/// What stays on the server while the person is at the provider.
#[derive(Serialize, Deserialize)]
pub(super) struct Attempt {
    state: String,
    pub(super) redirect_uri: String,
    pub(super) verifier: String,
    pub(super) nonce: String,
    pub(super) earliest_auth_time: Option<u64>,
}

impl Attempt {
    pub(super) fn new(step: &Step) -> Result<Self> {
        Ok(Self {
            state: step.flow_handle.clone(),
            redirect_uri: step.callback_url.clone(),
            verifier: random::token()?,
            nonce: random::token()?,
            earliest_auth_time: step.max_age().map(|seconds| clock::now().saturating_sub(seconds)),
        })
    }
}

impl Client {
    pub(super) fn redirect(&self, attempt: &Attempt) -> Redirect {
        let challenge = URL_SAFE_NO_PAD.encode(Sha256::digest(&attempt.verifier));
        let scope = self.scopes.join(" ");
        let mut params = vec![
            ("response_type", "code"),
            ("client_id", self.id.as_str()),
            ("redirect_uri", attempt.redirect_uri.as_str()),
            ("state", attempt.state.as_str()),
            ("code_challenge", challenge.as_str()),
            ("code_challenge_method", "S256"),
        ];
        if !scope.is_empty() {
            params.push(("scope", scope.as_str()));
        }
        if self.scopes.iter().any(|scope| scope == "openid") {
            params.push(("nonce", attempt.nonce.as_str()));
        }
        params.extend(self.params.iter().map(|(name, value)| (name.as_str(), value.as_str())));
        Redirect::to(http::with_query(&self.authorize_url, params))
    }

    /// The callback's code; none if the person turned back.
    pub(super) fn code(&self, callback: &Callback, attempt: &Attempt) -> Result<Option<String>> {
        if callback.param("state").as_ref() != Some(&attempt.state) {
            return Err(Error::Refused("The provider's answer belongs to another sign-in. Start again.".to_owned()));
        }
        // RFC 9207 §2.4: not even an error is believed if it names another issuer.
        match callback.param("iss") {
            Some(iss) if !self.issuers.is_empty() && !self.issuers.contains(&iss) => {
                return Err(Error::unavailable("the callback's `iss` names another issuer"));
            }
            None if self.requires_iss => return Err(Error::unavailable("the callback lacks the promised `iss`")),
            _ => {}
        }
        match (callback.param("error").as_deref(), callback.param("code")) {
            (Some("access_denied"), _) => Ok(None),
            (Some(error), _) => Err(Error::unavailable(format!("the callback reports {}", loggable(error)))),
            (None, Some(code)) if !code.is_empty() => Ok(Some(code)),
            (None, _) => Err(Error::unavailable("the callback has neither a code nor an error")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn client() -> Client {
        let client = Client::new("app", None, "https://op.example/auth?p=1", "https://op.example/token");
        Client { issuers: vec!["https://op.example".to_owned()], ..client }
    }

    fn attempt() -> Attempt {
        Attempt {
            state: "handle".to_owned(),
            redirect_uri: "https://id.example/callback".to_owned(),
            // RFC 7636 Appendix B.
            verifier: "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk".to_owned(),
            nonce: "once".to_owned(),
            earliest_auth_time: None,
        }
    }

    fn code(client: &Client, query: &str) -> Result<Option<String>> {
        let callback = Callback { method: "GET".into(), query: query.into(), body: vec![], extensions: vec![] };
        client.code(&callback, &attempt())
    }

    #[test]
    fn the_redirect_carries_the_challenge_and_never_the_verifier() {
        let url = client().redirect(&attempt()).url;
        assert!(url.starts_with("https://op.example/auth?p=1&response_type=code&"));
        assert!(url.contains("&state=handle&code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&"));
        assert!(!url.contains(&attempt().verifier) && !url.contains("nonce"));

        let openid = Client { scopes: vec!["openid".into(), "email".into()], ..client() };
        assert!(openid.redirect(&attempt()).url.ends_with("&scope=openid+email&nonce=once"));
    }

    #[test]
    fn a_callback_gives_a_code_or_a_cancellation() {
        assert_eq!(code(&client(), "state=handle&code=c"), Ok(Some("c".to_owned())));
        assert_eq!(code(&client(), "state=handle&code=c&iss=https%3A%2F%2Fop.example"), Ok(Some("c".to_owned())));
        assert_eq!(code(&client(), "state=handle&error=access_denied"), Ok(None));
    }

    #[test]
    fn any_other_callback_fails() {
        for query in [
            "code=c",
            "state=other&code=c&x=handle",
            "state=handle",
            "state=handle&code=",
            "state=handle&code=c&error=server_error",
            "state=handle&code=c&iss=https://other.example",
            "state=handle&error=access_denied&iss=https://other.example",
        ] {
            assert!(code(&client(), query).is_err(), "{query}");
        }
        assert!(code(&Client { requires_iss: true, ..client() }, "state=handle&code=c").is_err());
    }
}
