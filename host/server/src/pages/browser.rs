//! What a sign-in's progress looks like to a browser.

use std::sync::Arc;

use axum::response::Response;
use mortise_identity::crypto::random_token;
use mortise_identity::signin::{Outcome, Progress};
use mortise_identity::{Error, Result, Visitor, text};

use super::{Dialog, sign_in};
use crate::http::cookies::Kind;
use crate::http::guards::{Anyone, Guard};
use crate::http::reply::{redirect, with_query};
use crate::http::{Call, Reply};

const PARKED: &str = "mortise_parked=";

/// A public page's visitor, with a key that ties attempts to their browser. A form must come from our own origin.
pub struct Browser {
    pub visitor: Visitor,
    new_key: Option<String>,
}

impl Guard for Browser {
    const SCHEME: Option<&str> = None;

    async fn admit(call: &Call) -> Result<Self> {
        if !call.head.method.is_safe() {
            call.require_own_origin(&[])?;
        }
        Self::of(call)
    }
}

impl Browser {
    pub fn of(call: &Call) -> Result<Self> {
        let mut visitor = call.visitor.clone();
        let new_key = visitor.browser_keys.is_empty().then(random_token).transpose()?;
        visitor.browser_keys.extend(new_key.clone());
        Ok(Self { visitor, new_key })
    }

    pub fn respond(&self, call: &Call, progress: Progress) -> Reply {
        let tenant = &call.tenant;
        let response = match progress {
            // To a page that can be reloaded without doing anything twice.
            Progress::Challenge(challenge) if challenge.error.is_none() => {
                redirect(call, &with_query(&format!("{}/signin", tenant.base_path()), [("attempt", challenge.token)]))?
            }
            Progress::Challenge(challenge) => sign_in::show(call, *challenge)?,
            Progress::Redirect(trip) => match trip.post {
                Some(fields) => Dialog::posting(call, trip.url, fields).render()?,
                None => redirect(call, url::Url::parse(&trip.url).map_err(Error::internal)?.as_str())?,
            },
            Progress::Done { outcome, session_cookie } => {
                let mut response = arrive(call, *outcome)?;
                if let Some((cookie, lifetime)) = session_cookie {
                    Kind::Session.set(tenant, &mut response, &cookie, Some(lifetime))?;
                }
                return Ok(response);
            }
        };
        self.remember(call, response)
    }

    /// Sets the browser's key, if it had none.
    pub fn remember(&self, call: &Call, mut response: Response) -> Reply {
        if let Some(key) = &self.new_key {
            Kind::Browser(&random_token()?[..6]).set(&call.tenant, &mut response, key, None)?;
        }
        Ok(response)
    }
}

fn arrive(call: &Call, outcome: Outcome) -> Reply {
    match outcome {
        Outcome::Response(response) if response.form_post => {
            Dialog::posting(call, response.redirect_uri, response.parameters).render()
        }
        Outcome::Response(response) => redirect(call, &with_query(&response.redirect_uri, response.parameters)),
        Outcome::AccessCookie { tokens, return_to } => {
            let mut response = redirect(call, &return_to)?;
            Kind::Access.set(
                &call.tenant,
                &mut response,
                &tokens.shareable_token.unwrap_or(tokens.access_token),
                Some(tokens.expires_in),
            )?;
            Ok(response)
        }
        Outcome::Session { return_to, .. } | Outcome::Account { return_to } => {
            redirect(call, &format!("{}{}", call.tenant.base_path(), return_to.as_deref().unwrap_or("/account")))
        }
        Outcome::Device { approved: true } => {
            Dialog::new(call, text!("Your device is signed in")).message(text!("You can close this page.")).render()
        }
        Outcome::Device { approved: false } => Dialog::new(call, text!("Your device was not signed in"))
            .message(text!("You can close this page."))
            .render(),
        Outcome::Tokens { .. } => Err(Error::internal("a sign-in on the pages ended in tokens")),
    }
}

/// Turns a POST into a GET of the same address. Another site's POST comes without `SameSite=Lax` cookies; the GET has
/// them.
pub async fn bounce(call: Arc<Call>, _: Anyone) -> Reply {
    let token = call.tenant.park_request(&call.body).await?;
    let query = call.head.uri.query().map(|query| format!("&{query}")).unwrap_or_default();
    redirect(&call, &format!("{}{}?{PARKED}{token}{query}", call.tenant.base_path(), call.head.uri.path()))
}

/// The body of the POST that this request stands for, if it stands for one.
pub async fn parked_body(call: &Call) -> Result<Option<Vec<u8>>> {
    match call.head.uri.query().and_then(|query| query.strip_prefix(PARKED)?.split('&').next()) {
        Some(token) => call.tenant.take_parked_request(token).await.map(Some),
        None => Ok(None),
    }
}

pub fn query_before_parking(query: &str) -> &str {
    query.split_once('&').map_or("", |(_, own)| own)
}
