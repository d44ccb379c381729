//! OpenID Connect RP-Initiated Logout 1.0 and Back-Channel Logout 1.0.

use mortise_model::{Invalid, SessionId, Span, UserId};
use mortise_sandbox::{Reach, contract};
use mortise_store::SessionsOf;
use serde_json::json;

use super::Parameters;
use crate::crypto::random_token;
use crate::outbox::Undelivered;
use crate::tokens::TokenKind;
use crate::{Result, Tenant, Visitor};

const LOGOUT_TOKEN_LIFETIME: Span = Span::minutes(2);

pub enum Logout {
    /// Nothing shows that the person wants this, so they must be asked.
    Unconfirmed,
    Done {
        /// Where the client wants the browser, with the `state` to send along.
        return_to: Option<(String, Option<String>)>,
    },
}

impl Tenant {
    /// RP-Initiated Logout §2 and §3.
    pub async fn log_out(&self, parameters: &Parameters, is_confirmed: bool, visitor: &Visitor) -> Result<Logout> {
        // Apps keep an ID token for longer than its key is published. One that cannot be verified is no hint, so the
        // person is asked; and nobody is sent anywhere on its word (§4).
        let offered = parameters.get("id_token_hint");
        let hint = match offered {
            Some(token) => self.verify_even_if_expired(token, TokenKind::Id).await.ok(),
            None => None,
        };
        let (hinted_client, named) =
            (hint.as_ref().and_then(|hint| hint.audience.first()).map(String::as_str), parameters.get("client_id"));
        Invalid::unless(
            hinted_client.zip(named).is_none_or(|(a, b)| a == b),
            "client_id",
            "is not that of the ID token",
        )?;
        let client = hinted_client.or(named).and_then(|id| self.setup.client(id));
        let uri = parameters.get("post_logout_redirect_uri").filter(|_| offered.is_none() || hint.is_some());
        let is_registered =
            |uri: &str| client.is_some_and(|client| client.post_logout_redirect_uris.iter().any(|one| one == uri));
        Invalid::unless(
            uri.is_none_or(is_registered),
            "post_logout_redirect_uri",
            "is not registered for this client",
        )?;
        let state = parameters.short("state", 4096)?;

        let own = match &visitor.session_cookie {
            Some(cookie) => self.session_of_cookie(cookie).await?.map(|session| session.id),
            None => None,
        };
        let hinted = hint.and_then(|hint| hint.session.clone());
        let names_nothing = offered.is_some() && hinted.is_none() && own.is_none();
        Invalid::unless(!names_nothing, "id_token_hint", "is not an ID token of this issuer")?;
        if own.is_some() && own != hinted && !is_confirmed {
            return Ok(Logout::Unconfirmed);
        }
        for id in own.iter().chain(&hinted) {
            if let Some(session) = self.session(id).await? {
                self.revoke_sessions(
                    SessionsOf::Id(id),
                    self.event("session.ended", &visitor.device).about(&session.user_id),
                )
                .await?;
            }
        }
        Ok(Logout::Done { return_to: uri.map(|uri| (uri.to_owned(), state)) })
    }

    /// Back-Channel Logout §2.4 and §2.5. The token is made at each try, so that a late one is still fresh.
    pub(crate) async fn post_logout(
        &self,
        client: &str,
        user: &UserId,
        session: &SessionId,
    ) -> Result<(), Undelivered> {
        let failure = |cause: String, is_final| Undelivered { cause: format!("client `{client}`: {cause}"), is_final };
        let Some((client, url)) =
            self.setup.client(client).and_then(|client| Some((client, client.backchannel_logout_uri.as_ref()?)))
        else {
            return Ok(());
        };
        let claims = json!({
            "iss": self.issuer(),
            "aud": client.id,
            "sub": user,
            "sid": session,
            "iat": self.now().as_secs(),
            "exp": (self.now() + LOGOUT_TOKEN_LIFETIME).as_secs(),
            "jti": random_token().map_err(|error| failure(error.to_string(), false))?,
            "events": { "http://schemas.openid.net/event/backchannel-logout": {} },
        });
        let token = self
            .sign(TokenKind::Logout, client.id_token_alg, &claims)
            .map_err(|error| failure(error.to_string(), false))?;
        let request = contract::Request {
            method: "POST".to_owned(),
            url: url.clone(),
            headers: vec![("content-type".to_owned(), "application/x-www-form-urlencoded".to_owned())],
            body: format!("logout_token={token}").into_bytes(),
            extensions: Vec::new(),
        };
        match self.core.plugins.sandbox().network().send(&Reach::only(url, client.private_network), request).await {
            Ok(response) if (200..300).contains(&response.status) => Ok(()),
            // §2.8: 400 means that the token was looked at and refused.
            Ok(response) => Err(failure(format!("status {}", response.status), response.status == 400)),
            Err(error) => Err(failure(error.cause(), matches!(error, contract::Error::BadConfiguration(_)))),
        }
    }
}
