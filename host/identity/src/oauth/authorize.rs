//! The authorization endpoint (RFC 6749 §4.1.1, OIDC Core §3.1.2.1).

use mortise_model::scope::OPENID;
use mortise_model::{GrantType, Invalid, Session, Span};
use serde::{Deserialize, Serialize};

use super::Parameters;
use crate::messages::Locale;
use crate::setup::ClientRecord;
use crate::signin::{Destination, Door, Mode, Move, Outcome, Plan, Progress, Wishes};
use crate::tokens::TokenKind;
use crate::{Error, ErrorKind, Result, Tenant, Visitor, text};

/// Which route an authorization request came to.
#[derive(Clone, Copy)]
pub enum AuthorizeRoute<'a> {
    Standard,
    /// The redirect flow of one instance.
    Strategy(&'a str, Mode),
}

/// Where and how a client is answered, and what its code will be bound to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Authorization {
    pub(super) redirect_uri: String,
    /// Whether the request named it, so that the token request must too.
    pub(super) redirect_uri_named: bool,
    state: Option<String>,
    form_post: bool,
    pub(super) nonce: Option<String>,
    pub(super) code_challenge: Option<String>,
}

/// What the browser takes back to the client.
pub struct AuthorizationResponse {
    pub redirect_uri: String,
    pub parameters: Vec<(String, String)>,
    /// Whether it is posted (OAuth 2.0 Form Post Response Mode).
    pub form_post: bool,
}

impl Authorization {
    pub(super) fn response(&self, tenant: &Tenant, own: &[(&str, &str)]) -> AuthorizationResponse {
        // RFC 9207 §2: `iss` goes with errors too.
        let all = own
            .iter()
            .copied()
            .chain(self.state.as_deref().map(|state| ("state", state)))
            .chain([("iss", tenant.issuer())]);
        let parameters = all.map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        AuthorizationResponse { redirect_uri: self.redirect_uri.clone(), parameters, form_post: self.form_post }
    }

    pub(crate) fn refusal(&self, tenant: &Tenant, error: &Error) -> AuthorizationResponse {
        // §4.1.2.1 has no `invalid_grant`.
        let code = Some(error.oauth_code())
            .filter(|code| code != "invalid_grant")
            .unwrap_or_else(|| "access_denied".to_owned());
        self.response(tenant, &[("error", &code), ("error_description", &error.oauth_description())])
    }
}

impl Tenant {
    /// An error is for the person's eyes. Whatever may go back to the client is an [`Outcome::Response`].
    pub async fn authorize(
        &self,
        route: AuthorizeRoute<'_>,
        parameters: &Parameters,
        visitor: &Visitor,
    ) -> Result<Progress> {
        let unknown = || ErrorKind::InvalidRequest.because(text!("The application that sent you here is not known."));
        let client = self.setup.client(parameters.require("client_id")?).ok_or_else(unknown)?;
        let pushed = match parameters.get("request_uri") {
            Some(uri) => Some(self.take_pushed_request(client, uri).await?),
            None => None,
        };
        let is_allowed = pushed.is_some() || !client.require_pushed_requests;
        let parameters = pushed.as_ref().unwrap_or(parameters);
        let authorization = return_address(client, parameters, route)?;
        let plan = async {
            ErrorKind::InvalidRequest.unless(is_allowed, "This client must push its requests (RFC 9126 §6).")?;
            self.plan_authorization(client, parameters, route, authorization.clone()).await
        };
        match (plan.await, route) {
            (Err(error), _) => Ok(Progress::done(Outcome::Response(authorization.refusal(self, &error)))),
            (Ok(plan), AuthorizeRoute::Standard) => self.sign_in(plan, Move::Look, visitor).await,
            (Ok(plan), AuthorizeRoute::Strategy(instance, _)) => {
                self.sign_in(plan, Move::Choose(instance.to_owned()), visitor).await
            }
        }
    }

    pub(super) async fn plan_authorization(
        &self,
        client: &ClientRecord,
        parameters: &Parameters,
        route: AuthorizeRoute<'_>,
        mut authorization: Authorization,
    ) -> Result<Plan> {
        let is_strategy_flow = matches!(route, AuthorizeRoute::Strategy(..));
        let response_type = if is_strategy_flow {
            parameters.get("response_type").unwrap_or("code")
        } else {
            parameters.require("response_type")?
        };
        ErrorKind::UnsupportedResponseType
            .unless(response_type == "code", "Only the response type `code` is supported.")?;
        ErrorKind::RequestNotSupported
            .unless(parameters.get("request").is_none(), "Request objects are not supported.")?;
        let is_known_mode = matches!(parameters.get("response_mode"), None | Some("query" | "form_post"));
        Invalid::unless(is_known_mode, "response_mode", "must be `query` or `form_post`")?;
        client.require_grant(GrantType::AuthorizationCode)?;
        authorization.nonce = parameters.short("nonce", 512)?;
        authorization.code_challenge = code_challenge(client, parameters)?;

        let grant = client.grant_request(parameters, is_strategy_flow)?;
        let (wishes, mode) = self.wishes(parameters).await?;
        let plan = |door| Plan::new(door, Destination::Code(authorization), Some(grant));
        let plan = match route {
            AuthorizeRoute::Standard => Plan { mode, ..plan(Door::Pages) },
            AuthorizeRoute::Strategy(instance, mode) => plan(Door::Redirect).through(instance, mode),
        };
        Ok(Plan { wishes, ..plan })
    }

    async fn wishes(&self, parameters: &Parameters) -> Result<(Wishes, Mode)> {
        let words = |name| {
            parameters.get(name).unwrap_or_default().split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>()
        };
        let prompt = words("prompt");
        let is_known =
            prompt.iter().all(|word| ["none", "login", "consent", "select_account", "create"].contains(word));
        Invalid::unless(
            is_known && (prompt.len() == 1 || !prompt.contains(&"none")),
            "prompt",
            "has an unknown value, or `none` beside another",
        )?;
        let max_age = parameters.get("max_age").map(str::parse::<u32>).transpose();
        let max_age = max_age
            .map_err(|_| Invalid::new("max_age", "must be a number of seconds"))?
            .map(|seconds| Span::secs(seconds.into()));
        let mut hinted_user = None;
        if let Some(hint) = parameters.get("id_token_hint") {
            let hint = self.verify_even_if_expired(hint, TokenKind::Id).await;
            hinted_user = Some(
                hint.map_err(|_| Invalid::new("id_token_hint", "is not an ID token of this issuer"))?
                    .subject
                    .as_str()
                    .into(),
            );
        }
        let wishes = Wishes {
            silent: prompt.contains(&"none"),
            max_age: if prompt.contains(&"login") || prompt.contains(&"select_account") {
                Some(Span::ZERO)
            } else {
                max_age
            },
            hinted_user,
            login_hint: parameters.short("login_hint", 254)?,
            consent: prompt.contains(&"consent"),
            second_factor: words("acr_values").first() == Some(&Session::TWO_FACTORS),
            locale: words("ui_locales").into_iter().find_map(Locale::of_tag),
        };
        Ok((wishes, if prompt.contains(&"create") { Mode::Register } else { Mode::Login }))
    }
}

/// RFC 6749 §4.1.2.1: until the redirect URI is known to be the client's, nothing is sent to it.
pub(super) fn return_address(
    client: &ClientRecord,
    parameters: &Parameters,
    route: AuthorizeRoute<'_>,
) -> Result<Authorization> {
    let named = parameters.get("redirect_uri");
    let is_openid = parameters.scopes().is_some_and(|scopes| scopes.has(OPENID));
    let redirect_uri = match (named, client.redirect_uris.as_slice(), route) {
        (Some(uri), ..) if client.allows_redirect(uri) => uri,
        (Some(_), ..) => return Err(Invalid::new("redirect_uri", "is not registered for this client").into()),
        (None, [first, ..], AuthorizeRoute::Strategy(..)) => first,
        // §3.1.2.3 lets a client with just one leave it out; OIDC Core §3.1.2.1 does not.
        (None, [only], _) if !is_openid => only,
        (None, ..) => return Err(Invalid::new("redirect_uri", "is required").into()),
    };
    Ok(Authorization {
        redirect_uri: redirect_uri.to_owned(),
        redirect_uri_named: named.is_some(),
        state: parameters.short("state", 4096)?,
        form_post: parameters.get("response_mode") == Some("form_post"),
        nonce: None,
        code_challenge: None,
    })
}

/// RFC 7636 §4.3. RFC 9700 §2.1.1 requires it of public clients, and rules out the method `plain`.
fn code_challenge(client: &ClientRecord, parameters: &Parameters) -> Result<Option<String>> {
    let method = parameters.get("code_challenge_method");
    let Some(challenge) = parameters.get("code_challenge") else {
        return Ok(Invalid::unless(!client.public && method.is_none(), "code_challenge", "is required").map(|()| None)?);
    };
    Invalid::unless(method == Some("S256"), "code_challenge_method", "must be `S256`")?;
    let is_digest = crate::crypto::decode(challenge).is_some_and(|bytes| bytes.len() == 32);
    Invalid::unless(is_digest, "code_challenge", "must be a SHA-256 digest in base64url without padding")?;
    Ok(Some(challenge.to_owned()))
}
