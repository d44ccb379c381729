//! Signing out at an app's request (SAML Profiles §4.4).

use mortise_identity::assertions::{bad_request, session_of_index};
use mortise_identity::{Error, Result, Tenant, Visitor, impersonation, oauth, saml_keys, sessions};
use mortise_model::{Origin, Session, Span};
use mortise_saml_xml::binding::{self, Kind};
use mortise_saml_xml::{Algorithm, Node, ns, parse_time};
use mortise_store::SessionsOf;
use url::Url;

use crate::SIGN_OUT_PATH;
use crate::message::{Form, response, signed, success};
use crate::request::{self, Body, Request, Sent};

const MAX_SESSIONS: usize = 20;
const CLOCK_SKEW: Span = Span::minutes(1);

/// SAML Core §3.7.1. The NameID is not read: anyone may know it, while only the app knows a session's index.
struct LogoutRequest {
    session_indexes: Vec<String>,
    /// In seconds since 1970.
    expires_at: Option<i64>,
}

impl Body for LogoutRequest {
    const NAME: &'static str = "LogoutRequest";
    const PATH: &'static str = SIGN_OUT_PATH;

    fn read(root: Node<'_>) -> mortise_saml_xml::Result<Self> {
        let session_indexes: Vec<String> = root.children(ns::PROTOCOL, "SessionIndex").map(Node::text).collect();
        if session_indexes.len() > MAX_SESSIONS {
            return Err(mortise_saml_xml::Error::TooMany("session indexes"));
        }
        Ok(Self { session_indexes, expires_at: root.attribute("NotOnOrAfter").map(parse_time).transpose()? })
    }
}

pub enum Logout {
    /// The browser has a session, and nothing shows that the person wants to end it. They must be asked.
    Unconfirmed,
    Done {
        /// The pages of OpenID Connect apps for front-channel logout.
        frames: Vec<Url>,
        /// True if the browser's session is another person's, or if the browser has kept its cookie back.
        browser_stays_signed_in: bool,
        /// None if the app has no `logout_url`.
        reply: Option<LogoutReply>,
    },
}

pub enum LogoutReply {
    Redirect(String),
    Post(Form),
}

/// Ends the sessions that the request names, and the browser's own if it is the same person's.
pub async fn log_out(tenant: &Tenant, sent: Sent<'_>, visitor: &Visitor) -> Result<Logout> {
    let request = request::read::<LogoutRequest>(tenant, sent)?;
    if request.body.expires_at.is_some_and(|end| tenant.now().as_secs() - CLOCK_SKEW.as_secs() >= end) {
        return Err(bad_request("it has expired"));
    }

    let mut ending = named_sessions(tenant, &request).await?;
    let mut in_browser = None;
    if let Some(cookie) = &visitor.session_cookie {
        in_browser = sessions::find_by_cookie(tenant, cookie).await?;
    }

    // A request from inside another site's page comes without the cookie, and must not clear it.
    let mut browser_stays_signed_in = visitor.session_cookie.is_none();
    if let Some(own) = in_browser {
        if ending.is_empty() {
            return Ok(Logout::Unconfirmed);
        }
        browser_stays_signed_in = ending.iter().all(|named| named.user_id != own.user_id);
        if !browser_stays_signed_in && ending.iter().all(|named| named.id != own.id) {
            ending.push(own);
        }
    }

    let mut frames = Vec::new();
    for session in &ending {
        frames.extend(oauth::logout_frames(tenant, &session.id).await?);
        sessions::revoke(tenant, SessionsOf::Id(&session.id), Origin::from(visitor), Some(&session.user_id)).await?;
        impersonation::sign_supporter_out(tenant, session, visitor).await?;
    }
    let reply = reply(tenant, &request).await?;
    Ok(Logout::Done { frames, browser_stays_signed_in, reply })
}

async fn named_sessions(tenant: &Tenant, request: &Request<'_, LogoutRequest>) -> Result<Vec<Session>> {
    let mut named = Vec::new();
    for index in &request.body.session_indexes {
        let Some(id) = session_of_index(tenant, request.client, index.trim()) else { continue };
        if let Some(session) = sessions::find(tenant, &id).await?
            && session.is_live(tenant.now())
        {
            named.push(Session::clone(&session));
        }
    }
    Ok(named)
}

/// Profiles §4.4.4.2: it is always signed.
async fn reply(tenant: &Tenant, request: &Request<'_, LogoutRequest>) -> Result<Option<LogoutReply>> {
    let Some(url) = &request.app.logout_url else { return Ok(None) };
    let keys = saml_keys::current(tenant).await?;
    let relay_state = request.relay_state.as_deref();
    let answer = response(tenant, "samlp:LogoutResponse", url, Some(request.id.as_str()))?.child(success());

    if request.app.logout_by_post {
        return Ok(Some(LogoutReply::Post(Form::new(url, &signed(answer, &keys.signing)?, relay_state)?)));
    }
    let xml = answer.to_xml().map_err(Error::internal)?;
    let query = binding::signed_redirect_query(Kind::Response, &xml, relay_state, Algorithm::RsaSha256, |message| {
        keys.signing.sign(message)
    })?;
    Ok(Some(LogoutReply::Redirect(binding::redirect_url(url, &query))))
}
