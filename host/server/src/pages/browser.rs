//! The guard of the public pages, and the replies that take a browser through a sign-in.

use axum::response::Response;
use mortise_identity::crypto::random_token;
use mortise_identity::oauth::{Challenge, Outcome, Progress};
use mortise_identity::repeats::SentForm;
use mortise_identity::{Error, Result, Visitor};
use mortise_sandbox::contract::Redirect;
use url::Url;

use super::forms::has_nonce;
use super::session::sign_in_path;
use super::{Dialog, Journey, challenge, saml};
use crate::doors::gropius;
use crate::http::cookies::Kind;
use crate::http::guards::Guard;
use crate::http::reply::{redirect, with_fragment, with_query};
use crate::http::{Call, Reply, proxy_cookies};

/// How many random characters end the name of a browser key's cookie.
const COOKIE_SUFFIX_LENGTH: usize = 6;

/// A public page's visitor, with a key that ties attempts to their browser. A form must come from our own origin.
pub struct Browser {
    pub visitor: Visitor,
    /// The key that was made for this request, if the browser sent none.
    new_key: Option<String>,
}

impl Guard for Browser {
    const SCHEME: Option<&str> = None;

    async fn admit(call: &Call) -> Result<Self> {
        if !call.head.method.is_safe() {
            call.require_own_origin(&[])?;
        }
        Box::pin(gropius::pages::add_legal_links(call)).await;
        Self::of(call)
    }
}

impl Browser {
    pub fn of(call: &Call) -> Result<Self> {
        let mut visitor = call.visitor.clone();
        if !visitor.browser_keys.is_empty() {
            return Ok(Self { visitor, new_key: None });
        }

        let key = random_token()?;
        visitor.browser_keys.push(key.clone());
        Ok(Self { visitor, new_key: Some(key) })
    }

    /// The request's form, if it has a nonce. One without is acted on each time that it is sent.
    pub(super) fn sent_form(&self, call: &Call) -> Option<SentForm> {
        if !has_nonce(&call.form_pairs().ok()?) {
            return None;
        }
        SentForm::of_browser(&call.tenant, &self.visitor, call.head.uri.path(), &call.body)
    }

    /// Where an attempt's present step is shown. The URL still leads to the app once the attempt is gone.
    pub(super) fn url_of_step(&self, call: &Call, step: &Challenge) -> Result<String> {
        let journey = Journey::of_challenge(call, &self.visitor, step)?;
        Ok(journey.url(&with_query(&sign_in_path(call), [("attempt", &step.token)])))
    }

    pub fn respond(&self, call: &Call, progress: Progress) -> Reply {
        let response = match progress {
            // Redirect to a GET, so that reloading the page does not submit the form again.
            Progress::Challenge(next) if next.error.is_none() => redirect(call, &self.url_of_step(call, &next)?)?,
            Progress::Challenge(refused) => challenge::dialog(call, self, *refused)?.render()?,
            Progress::Redirect(provider) => {
                let mut response = respond_with_provider(call, provider)?;
                Journey::of(call).carry_in_cookie(call, &mut response)?;
                response
            }
            Progress::Done { outcome, session_cookie, .. } => {
                if let Outcome::Response(response) = &*outcome
                    && let Some(error) = &response.cause
                {
                    call.note_refusal(error);
                }
                let mut response = respond_to_outcome(call, *outcome)?;
                if let Some((cookie, lifetime)) = session_cookie {
                    Kind::Session.set(&call.tenant, &mut response, &cookie, Some(lifetime))?;
                    Journey::of(call).keep_language(call, &mut response, lifetime)?;
                    Kind::ResetAddress.clear_if_sent(&call.tenant, &call.head.headers, &mut response)?;
                }
                return Ok(response);
            }
        };
        self.with_key_cookie(call, response)
    }

    /// Sets the cookie with the browser's key, if the browser had none.
    pub(super) fn with_key_cookie(&self, call: &Call, mut response: Response) -> Reply {
        if let Some(key) = &self.new_key {
            let suffix = &random_token()?[..COOKIE_SUFFIX_LENGTH];
            let until_browser_closes = None;
            Kind::Browser(suffix).set(&call.tenant, &mut response, key, until_browser_closes)?;
        }
        Ok(response)
    }
}

pub(super) fn respond_with_provider(call: &Call, provider: Redirect) -> Reply {
    match provider.post {
        Some(fields) => Dialog::auto_submitting(call, provider.url, fields).render(),
        None => {
            let url = Url::parse(&provider.url).map_err(Error::internal)?;
            redirect(call, url.as_str())
        }
    }
}

fn respond_to_outcome(call: &Call, outcome: Outcome) -> Reply {
    if let Outcome::Response(response) = &outcome
        && let Some(page) = gropius::pages::refusal(call, response)
    {
        return page;
    }

    match outcome {
        Outcome::Response(response) if response.form_post => {
            Dialog::auto_submitting(call, response.redirect_uri, response.parameters).render()
        }
        Outcome::Response(response) if response.fragment => {
            redirect(call, &with_fragment(&response.redirect_uri, response.parameters))
        }
        Outcome::Response(response) => redirect(call, &with_query(&response.redirect_uri, response.parameters)),
        Outcome::Assertion(answer) => saml::respond_to_answer(call, &answer),
        Outcome::AccessCookie { tokens, proxy_cookie, return_to } => {
            let mut response = redirect(call, &return_to)?;
            proxy_cookies::set_shared(&call.tenant, &mut response, &proxy_cookie)?;
            if call.tenant.settings().app.access_cookie.is_some() {
                let token = tokens.shareable_token.unwrap_or(tokens.access_token);
                Kind::Access.set(&call.tenant, &mut response, &token, Some(tokens.expires_in))?;
            } else {
                // The check would prefer one that is left over, and it may be another user's.
                Kind::Access.clear_if_sent(&call.tenant, &call.head.headers, &mut response)?;
            }
            Ok(response)
        }
        Outcome::HandOver(url) => redirect(call, &url),
        Outcome::Session { return_to, .. } | Outcome::Account { return_to } => {
            let path = return_to.as_deref().unwrap_or("/account");
            redirect(call, &format!("{}{path}", call.tenant.base_path()))
        }
        Outcome::Device { approved } => {
            let decision = if approved { "approved" } else { "denied" };
            redirect(call, &format!("{}/device?decision={decision}", call.tenant.base_path()))
        }
        Outcome::Tokens { .. } => Err(Error::internal("a sign-in on the pages ended in tokens")),
    }
}
