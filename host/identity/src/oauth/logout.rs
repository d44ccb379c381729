//! OpenID Connect RP-Initiated Logout 1.0 and Back-Channel Logout 1.0.

use mortise_model::{Client, ClientId, Invalid, Origin, SessionId, Span, UserId};
use mortise_net::{EgressPolicy, Request};
use mortise_store::SessionsOf;
use serde_json::json;
use url::Url;

use super::{Parameters, logout_frames};
use crate::crypto::random_token;
use crate::jwt::TokenKind;
use crate::mail::Undelivered;
use crate::{Error, ErrorKind, Result, Tenant, Visitor, sessions, text, tokens};

const LOGOUT_TOKEN_LIFETIME: Span = Span::minutes(2);
/// What is read of a request. `redirect_uri` is what Keycloak called the address before version 18.
const PARAMETERS: [&str; 5] = ["id_token_hint", "client_id", "post_logout_redirect_uri", "redirect_uri", "state"];

/// Whether the person has said, on Mortise's own page, that they want to sign out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Confirmation {
    Given,
    NotGiven,
}

/// What is wrong with an app's request. It keeps the browser from going back to the app, but never from signing out.
pub struct LogoutFault {
    pub error: Error,
    /// Whether the request counts as a good one apart from that.
    pub is_tolerated: bool,
}

/// What can be trusted of a request (RP-Initiated Logout §2).
#[derive(Default)]
pub struct LogoutRequest {
    /// The session of a verified ID token.
    hinted_session: Option<SessionId>,
    /// A registered address, with the `state` to send along.
    pub return_to: Option<(String, Option<String>)>,
    /// The parameters that the form which asks the person must repeat.
    pub carried: Vec<(String, String)>,
    pub fault: Option<LogoutFault>,
}

pub enum Logout {
    /// Nothing shows that the person wants this, so they must be asked.
    Unconfirmed,
    Done {
        /// The apps' pages for front-channel logout.
        frames: Vec<Url>,
    },
}

impl LogoutRequest {
    /// Fails only if the server does. `pairs` is an error if the request could not even be decoded.
    pub async fn read(tenant: &Tenant, pairs: Result<Vec<(String, String)>>, visitor: &Visitor) -> Result<Self> {
        let mut request = Self::default();
        match request.fill(tenant, pairs, visitor).await {
            Ok(()) => {}
            Err(error) if error.is_transient() => return Err(error),
            Err(error) => request.fault = Some(LogoutFault { error, is_tolerated: false }),
        }
        Ok(request)
    }

    async fn fill(&mut self, tenant: &Tenant, pairs: Result<Vec<(String, String)>>, visitor: &Visitor) -> Result<()> {
        let parameters = known_parameters(pairs?)?;

        let mut hinted_client = None;
        if let Some(token) = parameters.get("id_token_hint") {
            // Apps keep an ID token for longer than its key is published. The person is not redirected then (§4).
            let Ok(hint) = tokens::verify_even_if_expired(tenant, token, TokenKind::Id).await else {
                let error = Invalid::new("id_token_hint", "is not an ID token of this issuer").into();
                let is_tolerated = session_in_browser(tenant, visitor).await?.is_some();
                self.fault = Some(LogoutFault { error, is_tolerated });
                return Ok(());
            };
            self.hinted_session.clone_from(&hint.session);
            self.carried.push(("id_token_hint".to_owned(), token.to_owned()));
            hinted_client = hint.audience.first().cloned();
        }

        let named_client = parameters.get("client_id");
        if let (Some(hinted), Some(named)) = (hinted_client.as_deref(), named_client)
            && hinted != named
        {
            return Err(Invalid::new("client_id", "is not that of the ID token").into());
        }
        let client = hinted_client.as_deref().or(named_client);
        let state = parameters.state()?;

        let standard_uri = parameters.get("post_logout_redirect_uri");
        let Some(uri) = standard_uri.or(parameters.get("redirect_uri")) else { return Ok(()) };
        if let Err(error) = check_return_address(tenant, client, uri) {
            // The standard has no `redirect_uri` here, so one that is of no use makes no request a bad one.
            self.fault = Some(LogoutFault { error, is_tolerated: standard_uri.is_none() });
            return Ok(());
        }
        self.return_to = Some((uri.to_owned(), state));
        self.carried = parameters.without(&[]);
        Ok(())
    }

    pub fn is_bad(&self) -> bool {
        self.fault.as_ref().is_some_and(|fault| !fault.is_tolerated)
    }
}

/// Leaves out what has no meaning here, and a parameter that comes again with the same value.
fn known_parameters(mut pairs: Vec<(String, String)>) -> Result<Parameters> {
    pairs.retain(|(name, _)| PARAMETERS.contains(&name.as_str()));
    pairs.sort();
    pairs.dedup();
    Parameters::new(pairs)
}

/// §3: the client must have registered the URI.
fn check_return_address(tenant: &Tenant, client: Option<&str>, uri: &str) -> Result<()> {
    let Some(id) = client else {
        return Err(ErrorKind::InvalidRequest.because(text!(
            "You cannot be sent back to the app, since it sent neither `id_token_hint` nor `client_id`."
        )));
    };
    let Some(client) = tenant.setup.client(id) else {
        return Err(ErrorKind::InvalidRequest
            .because(text!("You cannot be sent back to the app, since it is unknown here or disabled.")));
    };
    if !client.allows_post_logout_redirect(uri) {
        return Err(Invalid::new("post_logout_redirect_uri", "is not registered for this client").into());
    }
    Ok(())
}

async fn session_in_browser(tenant: &Tenant, visitor: &Visitor) -> Result<Option<SessionId>> {
    let Some(cookie) = &visitor.session_cookie else { return Ok(None) };
    Ok(sessions::find_by_cookie(tenant, cookie).await?.map(|session| session.id))
}

/// RP-Initiated Logout §2 and §3.
pub async fn log_out(
    tenant: &Tenant,
    request: &LogoutRequest,
    confirmation: Confirmation,
    visitor: &Visitor,
) -> Result<Logout> {
    let browser_session = session_in_browser(tenant, visitor).await?;
    let is_other_session = browser_session.is_some() && browser_session != request.hinted_session;
    let has_session = browser_session.is_some() || request.hinted_session.is_some();
    let must_ask = is_other_session || (has_session && request.is_bad());
    if must_ask && confirmation == Confirmation::NotGiven {
        return Ok(Logout::Unconfirmed);
    }

    let mut frames = Vec::new();
    if let Some(id) = &browser_session {
        frames.extend(end_session(tenant, id, visitor).await?);
    }
    if let Some(id) = &request.hinted_session {
        frames.extend(end_session(tenant, id, visitor).await?);
    }
    Ok(Logout::Done { frames })
}

/// Returns the pages for front-channel logout. Offline access is not ended by signing out.
async fn end_session(tenant: &Tenant, id: &SessionId, visitor: &Visitor) -> Result<Vec<Url>> {
    let Some(session) = sessions::find(tenant, id).await? else { return Ok(Vec::new()) };
    if session.offline_client.is_some() {
        return Ok(Vec::new());
    }
    let frames = logout_frames(tenant, id).await?;
    sessions::revoke(tenant, SessionsOf::Id(id), Origin::from(visitor), Some(&session.user_id)).await?;
    Ok(frames)
}

/// Back-Channel Logout §2.5. The token is made at each try, so that a late one is still fresh.
pub(crate) async fn post_logout(
    tenant: &Tenant,
    client_id: &ClientId,
    user: &UserId,
    session: &SessionId,
) -> Result<(), Undelivered> {
    let Some(client) = tenant.setup.client(client_id.as_str()) else { return Ok(()) };
    let Some(url) = &client.backchannel_logout_uri else { return Ok(()) };

    let token = logout_token(tenant, client, user, session)
        .map_err(|error| Undelivered::transient(format!("client `{client_id}`: {error}")))?;
    let request = Request {
        method: "POST".to_owned(),
        url: url.clone(),
        headers: vec![("content-type".to_owned(), "application/x-www-form-urlencoded".to_owned())],
        body: format!("logout_token={token}").into_bytes(),
    };

    let policy = EgressPolicy::for_url(url, client.network().is_private());
    match tenant.core.network.send(&policy, request).await {
        Ok(response) if (200..300).contains(&response.status) => Ok(()),
        Ok(response) => Err(Undelivered {
            cause: format!("client `{client_id}`: status {}", response.status),
            // §2.8: 400 means that the client has read the token and refused it.
            is_final: response.status == 400,
            pause: None,
            is_logged: false,
        }),
        Err(error) => Err(Undelivered {
            cause: format!("client `{client_id}`: {error}"),
            is_final: matches!(error, mortise_net::Error::NotAllowed(_)),
            pause: None,
            is_logged: false,
        }),
    }
}

/// Back-Channel Logout §2.4.
fn logout_token(tenant: &Tenant, client: &Client, user: &UserId, session: &SessionId) -> Result<String> {
    let now = tenant.now();
    let claims = json!({
        "iss": tenant.issuer(),
        "aud": client.id,
        "sub": user,
        "sid": session,
        "iat": now.as_secs(),
        "exp": (now + LOGOUT_TOKEN_LIFETIME).as_secs(),
        "jti": random_token()?,
        "events": { "http://schemas.openid.net/event/backchannel-logout": {} },
    });
    tokens::sign(tenant, TokenKind::Logout, client.id_token_alg, &claims)
}
