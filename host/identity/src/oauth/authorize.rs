//! The authorization endpoint (RFC 6749 §4.1.1, OIDC Core §3.1.2.1).

use mortise_model::{GrantType, InstanceId, Invalid, Session, Span, UserId, scope};
use serde::{Deserialize, Serialize};

use super::grant_request::Flow;
use super::{
    Destination, OAuthCompletion, Outcome, Parameters, Plan, Progress, claims_request, pushed, request_object,
};
use crate::crypto::decode;
use crate::jwt::TokenKind;
use crate::setup::ClientRecord;
use crate::signin::{self, AuthRequestOptions, Channel, Input, Mode};
use crate::{Error, ErrorKind, Result, Tenant, Visitor, text, tokens};

const PROMPT_VALUES: [&str; 5] = ["none", "login", "consent", "select_account", "create"];
/// Our own name for the parameter, and those that apps know from other servers.
pub(super) const PROVIDER_HINTS: [&str; 3] = ["provider", "kc_idp_hint", "idp_hint"];
const MAX_NONCE_BYTES: usize = 512;
const MAX_LOGIN_HINT_BYTES: usize = 254;
const SHA256_BYTES: usize = 32;

/// Which route an authorization request came to.
#[derive(Clone, Copy)]
pub enum AuthorizeRoute<'a> {
    Standard,
    /// The redirect flow of one instance.
    Strategy(&'a InstanceId, Mode),
}

impl AuthorizeRoute<'_> {
    fn flow(self) -> Flow {
        match self {
            Self::Standard => Flow::Standard,
            Self::Strategy(..) => Flow::Strategy,
        }
    }
}

/// Where and how a client is answered, and what its code will be bound to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Authorization {
    pub(super) redirect_uri: String,
    /// Whether the request named it, so that the token request must too.
    pub(super) redirect_uri_named: bool,
    state: Option<String>,
    form_post: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    fragment: bool,
    pub(super) nonce: Option<String>,
    pub(super) code_challenge: Option<String>,
    /// Whether the client pushed the request (RFC 9126).
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pushed: bool,
}

/// What the browser takes back to the client.
#[derive(Clone, Serialize, Deserialize)]
pub struct AuthorizationResponse {
    /// The error that it reports, for the audit log.
    #[serde(skip)]
    pub cause: Option<Box<Error>>,
    pub redirect_uri: String,
    pub parameters: Vec<(String, String)>,
    /// Whether it is posted (OAuth 2.0 Form Post Response Mode).
    pub form_post: bool,
    /// Whether it goes into the fragment (OAuth 2.0 Multiple Response Type Encoding Practices §2.1).
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub fragment: bool,
}

impl AuthorizationResponse {
    pub(super) fn is_error(&self) -> bool {
        self.parameters.iter().any(|(name, _)| name == "error")
    }
}

pub(super) fn unknown_client() -> Error {
    ErrorKind::InvalidRequest.because(text!("The application that sent you here is not known."))
}

fn unregistered_redirect_uri() -> Error {
    Invalid::new("redirect_uri", "is not registered for this client").into()
}

fn must_be_pushed() -> Error {
    ErrorKind::InvalidRequest.because("This client must push its requests (RFC 9126 §6).")
}

impl Authorization {
    /// Reads only what is needed to answer the client. Until the redirect URI is known to be the client's, nothing is
    /// sent to it (RFC 6749 §4.1.2.1).
    pub(super) fn of_request(
        client: &ClientRecord,
        parameters: &Parameters,
        route: AuthorizeRoute<'_>,
    ) -> Result<Self> {
        let named = parameters.get("redirect_uri");
        let is_openid = parameters.scopes().is_some_and(|scopes| scopes.has(scope::OPENID));
        let redirect_uri = match (named, client.redirect_uris.as_slice(), route) {
            (Some(uri), ..) if client.allows_redirect(uri) => uri,
            (Some(_), ..) => return Err(unregistered_redirect_uri()),
            (None, [first, ..], AuthorizeRoute::Strategy(..)) => first,
            // §3.1.2.3 lets a client with just one leave it out; OIDC Core §3.1.2.1 does not.
            (None, [only], _) if !is_openid => only,
            (None, ..) => return Err(Invalid::new("redirect_uri", "is required").into()),
        };
        Ok(Self {
            redirect_uri: redirect_uri.to_owned(),
            redirect_uri_named: named.is_some(),
            state: parameters.state()?,
            form_post: parameters.get("response_mode") == Some("form_post"),
            fragment: parameters.get("response_mode") == Some("fragment"),
            nonce: None,
            code_challenge: None,
            pushed: false,
        })
    }

    pub(super) fn check_redirect_uri(&self, client: &ClientRecord) -> Result<()> {
        if !client.allows_redirect(&self.redirect_uri) {
            return Err(unregistered_redirect_uri());
        }
        Ok(())
    }

    /// For a request that was accepted earlier, by a client that may have been changed since.
    pub(super) fn check_still_allowed(&self, client: &ClientRecord) -> Result<()> {
        client.require_grant(GrantType::AuthorizationCode)?;
        if client.require_pushed_requests && !self.pushed {
            return Err(must_be_pushed());
        }
        if client.public && self.code_challenge.is_none() {
            return Err(Invalid::new("code_challenge", "is required").into());
        }
        Ok(())
    }

    pub(super) fn response(&self, tenant: &Tenant, result: &[(&str, &str)]) -> AuthorizationResponse {
        let mut parameters = result.to_vec();
        if let Some(state) = &self.state {
            parameters.push(("state", state));
        }
        // RFC 9207 §2: `iss` goes with errors too.
        parameters.push(("iss", tenant.issuer()));

        AuthorizationResponse {
            cause: None,
            redirect_uri: self.redirect_uri.clone(),
            parameters: parameters.into_iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect(),
            form_post: self.form_post,
            fragment: self.fragment,
        }
    }

    pub(super) fn refusal(&self, tenant: &Tenant, error: &Error) -> AuthorizationResponse {
        let code = error.oauth_code();
        // §4.1.2.1 has no `invalid_grant`.
        let code = if code == "invalid_grant" { "access_denied" } else { &code };
        let response = self.response(tenant, &[("error", code), ("error_description", &error.oauth_description())]);
        AuthorizationResponse { cause: Some(Box::new(error.clone())), ..response }
    }
}

/// An error that this returns is shown to the person. One that may go back to the client is an [`Outcome::Response`].
pub async fn authorize(
    tenant: &Tenant,
    route: AuthorizeRoute<'_>,
    parameters: &Parameters,
    visitor: &Visitor,
) -> Result<Progress> {
    let client = tenant.setup.client(parameters.require("client_id")?).ok_or_else(unknown_client)?;
    let pushed = match parameters.get("request_uri") {
        Some(uri) if pushed::is_pushed_uri(uri) => Some(pushed::take_pushed_request(tenant, client, uri).await?),
        _ => None,
    };
    let parameters = pushed.as_ref().unwrap_or(parameters);
    let mut authorization = request_object::authorization_of(client, parameters, route)?;
    authorization.pushed = pushed.is_some();

    let plan = if client.require_pushed_requests && pushed.is_none() {
        Err(must_be_pushed())
    } else {
        plan_authorization(tenant, client, parameters, route, authorization.clone()).await
    };
    let plan = match plan {
        Ok(plan) => plan,
        Err(error) => return Ok(Progress::done(Outcome::Response(authorization.refusal(tenant, &error)))),
    };

    let input = match route {
        AuthorizeRoute::Standard => Input::None,
        AuthorizeRoute::Strategy(instance, _) => Input::Choose(instance.clone()),
    };
    signin::begin(tenant, plan, input, visitor).await
}

/// Checks the rest of a request, and plans the sign-in that it asks for.
pub(super) async fn plan_authorization(
    tenant: &Tenant,
    client: &ClientRecord,
    parameters: &Parameters,
    route: AuthorizeRoute<'_>,
    mut authorization: Authorization,
) -> Result<Plan> {
    request_object::require_none(parameters)?;
    check_supported(parameters, route.flow())?;
    client.require_grant(GrantType::AuthorizationCode)?;
    authorization.nonce = parameters.bounded("nonce", MAX_NONCE_BYTES)?;
    authorization.code_challenge = code_challenge(client, parameters)?;
    let mut grant = client.grant_request(tenant, parameters, route.flow()).await?;
    let prompt = prompt(parameters)?;
    let mut options = request_options(tenant, parameters, &prompt).await?;
    grant.claims = claims_request::read(client, parameters, &grant.scopes, &mut options)?;

    let completion = OAuthCompletion::new(Destination::Code(authorization), Some(grant));
    let plan = match route {
        AuthorizeRoute::Standard => {
            let mode = if prompt.contains(&"create") { Mode::Register } else { Mode::Login };
            Plan { mode, ..Plan::new(Channel::Pages, completion) }
        }
        AuthorizeRoute::Strategy(instance, mode) => Plan::new(Channel::Redirect, completion).through(instance, mode),
    };
    Ok(Plan { options, ..plan })
}

fn check_supported(parameters: &Parameters, flow: Flow) -> Result<()> {
    let response_type = match flow {
        Flow::Standard => parameters.require("response_type")?,
        Flow::Strategy => parameters.get("response_type").unwrap_or("code"),
    };
    if response_type != "code" {
        return Err(ErrorKind::UnsupportedResponseType.because("Only the response type `code` is supported."));
    }
    if !matches!(parameters.get("response_mode"), None | Some("query" | "fragment" | "form_post")) {
        return Err(Invalid::new("response_mode", "must be `query`, `fragment` or `form_post`").into());
    }
    Ok(())
}

/// RFC 7636 §4.3. RFC 9700 §2.1.1 requires it of public clients, and rules out the method `plain`.
fn code_challenge(client: &ClientRecord, parameters: &Parameters) -> Result<Option<String>> {
    let method = parameters.get("code_challenge_method");
    let Some(challenge) = parameters.get("code_challenge") else {
        if client.public || method.is_some() {
            return Err(Invalid::new("code_challenge", "is required").into());
        }
        return Ok(None);
    };

    if method != Some("S256") {
        return Err(Invalid::new("code_challenge_method", "must be `S256`").into());
    }
    if decode(challenge).is_none_or(|bytes| bytes.len() != SHA256_BYTES) {
        return Err(Invalid::new("code_challenge", "must be a SHA-256 digest in base64url without padding").into());
    }
    Ok(Some(challenge.to_owned()))
}

fn prompt(parameters: &Parameters) -> Result<Vec<&str>> {
    let prompt = parameters.words("prompt");
    let has_unknown_value = prompt.iter().any(|value| !PROMPT_VALUES.contains(value));
    if has_unknown_value || (prompt.contains(&"none") && prompt.len() > 1) {
        return Err(Invalid::new("prompt", "has an unknown value, or `none` beside another").into());
    }
    Ok(prompt)
}

async fn request_options(tenant: &Tenant, parameters: &Parameters, prompt: &[&str]) -> Result<AuthRequestOptions> {
    let mut max_age = max_age(parameters)?;
    if prompt.contains(&"login") {
        max_age = Some(Span::ZERO);
    }
    let hinted_user = hinted_user(tenant, parameters).await?;

    Ok(AuthRequestOptions {
        silent: prompt.contains(&"none"),
        max_age,
        prompt_login: prompt.contains(&"login"),
        select_account: prompt.contains(&"select_account"),
        hinted_instance: hinted_instance(tenant, parameters),
        hinted_organization: hinted_organization(tenant, parameters),
        hinted_user,
        login_hint: parameters.bounded("login_hint", MAX_LOGIN_HINT_BYTES)?,
        consent: prompt.contains(&"consent"),
        second_factor: parameters.words("acr_values").first() == Some(&Session::TWO_FACTORS),
        every_factor: false,
        locale: tenant.language_among(parameters.words("ui_locales")),
    })
}

fn max_age(parameters: &Parameters) -> Result<Option<Span>> {
    let Some(text) = parameters.get("max_age") else { return Ok(None) };
    let seconds: u32 = text.parse().map_err(|_| Invalid::new("max_age", "must be a number of seconds"))?;
    Ok(Some(Span::secs(seconds.into())))
}

/// A name that no instance has is ignored, and the person chooses.
fn hinted_instance(tenant: &Tenant, parameters: &Parameters) -> Option<InstanceId> {
    if let Some(hint) = PROVIDER_HINTS.into_iter().find_map(|name| parameters.get(name)) {
        return tenant.setup.instances.get(hint).map(|instance| instance.id.clone());
    }
    // The hint goes before the organization, whose guests have addresses elsewhere.
    if let Some(login) = parameters.get("login_hint") {
        return tenant.setup.provider_of_address(login).map(|provider| provider.instance.id.clone());
    }

    let mut providers = tenant.setup.providers_of(&hinted_organization(tenant, parameters)?);
    providers.retain(|provider| provider.is_routed_to());
    match providers.as_slice() {
        [only] if only.is_enforced() => Some(only.instance.id.clone()),
        _ => None,
    }
}

/// The organization that the request names, if it has providers of its own.
fn hinted_organization(tenant: &Tenant, parameters: &Parameters) -> Option<mortise_model::OrganizationId> {
    let organization = mortise_model::OrganizationId::from(parameters.get("organization")?);
    if tenant.setup.providers_of(&organization).is_empty() {
        return None;
    }
    Some(organization)
}

async fn hinted_user(tenant: &Tenant, parameters: &Parameters) -> Result<Option<UserId>> {
    let Some(hint) = parameters.get("id_token_hint") else { return Ok(None) };
    match tokens::verify_even_if_expired(tenant, hint, TokenKind::Id).await {
        Ok(id_token) => Ok(Some(id_token.subject.as_str().into())),
        Err(_) => Err(Invalid::new("id_token_hint", "is not an ID token of this issuer").into()),
    }
}
