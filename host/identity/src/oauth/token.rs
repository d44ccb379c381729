//! The token endpoint (RFC 6749 §3.2).

use mortise_model::{GrantType, InstanceId, parse_word};

use super::grant_request::Flow;
use super::{OAuthCompletion, Parameters, Plan, Progress, acting, code, device, exchange, refresh};
use crate::directory::organizations;
use crate::setup::ClientRecord;
use crate::signin::{self, Channel, Input, Mode};
use crate::tokens::{self, RefreshRequest, Tokens};
use crate::{Error, ErrorKind, Result, Tenant, Visitor, plugins};

/// Not passed on to a strategy.
const PROTOCOL_PARAMETERS: [&str; 9] = [
    "grant_type",
    "client_id",
    "client_secret",
    "client_assertion",
    "client_assertion_type",
    "scope",
    "resource",
    "continuation_token",
    "device_id",
];

/// Which route a token request came to.
#[derive(Clone, Copy)]
pub enum TokenRoute<'a> {
    Standard,
    /// That of the strategy flows. With an instance, it takes that instance's credentials.
    Strategy(Option<(&'a InstanceId, Mode)>),
}

impl TokenRoute<'_> {
    fn flow(self) -> Flow {
        match self {
            Self::Standard => Flow::Standard,
            Self::Strategy(_) => Flow::Strategy,
        }
    }
}

pub async fn token(
    tenant: &Tenant,
    route: TokenRoute<'_>,
    client: &ClientRecord,
    parameters: &Parameters,
    visitor: &Visitor,
) -> Result<Progress> {
    let flow = route.flow();
    match (grant_type(parameters, flow)?, flow) {
        (GrantType::ClientCredentials, Flow::Standard) => {
            client_credentials(tenant, client, parameters).await.map(Progress::tokens)
        }
        (GrantType::RefreshToken, _) => {
            let request = RefreshRequest {
                token: parameters.require("refresh_token")?,
                scopes: parameters.scopes(),
                resources: parameters.all("resource"),
                organization: organizations::named_by(tenant, parameters.get("organization")).await?,
                retry_window: client.refresh_retry_window,
            };
            Box::pin(refresh(tenant, client, &request, visitor)).await
        }
        (GrantType::AuthorizationCode, _) => {
            Box::pin(code::redeem(tenant, client, parameters, visitor)).await.map(Progress::tokens)
        }
        (GrantType::Password, _) => Box::pin(post_credentials(tenant, route, client, parameters, visitor)).await,
        (GrantType::DeviceCode, Flow::Standard) => {
            Box::pin(device::poll(tenant, client, parameters, visitor)).await.map(Progress::tokens)
        }
        (GrantType::TokenExchange, Flow::Standard) => {
            Box::pin(exchange::exchange_token(tenant, client, parameters, visitor)).await
        }
        _ => Err(unsupported_grant_type()),
    }
}

fn grant_type(parameters: &Parameters, flow: Flow) -> Result<GrantType> {
    let name = parameters.require("grant_type")?;
    if flow == Flow::Strategy && name == "post_credentials" {
        return Ok(GrantType::Password);
    }
    match parse_word::<GrantType>(name) {
        // The configuration's short names for a grant are not accepted on the wire.
        Ok(grant) if grant.name() == name => Ok(grant),
        _ => Err(unsupported_grant_type()),
    }
}

fn unsupported_grant_type() -> Error {
    ErrorKind::UnsupportedGrantType.because("That `grant_type` is not supported here.")
}

/// RFC 6749 §4.4.
async fn client_credentials(tenant: &Tenant, client: &ClientRecord, parameters: &Parameters) -> Result<Tokens> {
    client.require_grant(GrantType::ClientCredentials)?;
    let resources = parameters.all("resource");
    client.check_resources(&resources)?;
    if let Some(user) = &client.acts_as {
        return Box::pin(acting::token(tenant, client, user, parameters, resources)).await;
    }
    let scopes = client.own_scopes(parameters.scopes())?;
    tokens::mint_for_client(tenant, client, scopes, &resources).await
}

/// The instance that keeps passwords, or a directory if that cannot serve.
async fn default_instance(tenant: &Tenant, client: &ClientRecord) -> Result<InstanceId> {
    let local = plugins::password_instance(tenant).await.map(|instance| instance.id.clone());
    match signin::stand_in_directory(tenant, local.as_ref().ok(), client).await {
        Some(directory) => Ok(directory),
        None => local,
    }
}

/// RFC 6749 §4.3. RFC 9700 §2.4 rules this grant out, so a client must list it to have it.
async fn post_credentials(
    tenant: &Tenant,
    route: TokenRoute<'_>,
    client: &ClientRecord,
    parameters: &Parameters,
    visitor: &Visitor,
) -> Result<Progress> {
    let mut fields = parameters.without(&PROTOCOL_PARAMETERS);
    // A client that was given a challenge at a refresh may answer it, whatever grants it lists.
    if let Some(token) = parameters.get("continuation_token") {
        return signin::resume(tenant, token, Channel::Token, Some(&client.id), Input::of_fields(fields), visitor)
            .await;
    }

    client.require_grant(GrantType::Password)?;
    let (instance, mode) = match route {
        TokenRoute::Strategy(Some((instance, mode))) => (instance.clone(), mode),
        TokenRoute::Strategy(None) => {
            return Err(ErrorKind::UnsupportedGrantType.because("Credentials go to the token route of an instance."));
        }
        TokenRoute::Standard => {
            parameters.require("username")?;
            parameters.require("password")?;
            (default_instance(tenant, client).await?, Mode::Login)
        }
    };
    let grant = client.grant_request(tenant, parameters, route.flow()).await?;
    let mut plan = Plan::new(Channel::Token, OAuthCompletion::token_reply(grant)).through(&instance, mode);
    plan.routes_password = matches!(route, TokenRoute::Standard);
    plan.device_id = parameters.get("device_id").map(str::to_owned);

    // The route chooses the instance, whatever the form says.
    fields.retain(|(name, _)| name != "instance");
    fields.push(("instance".to_owned(), instance.into()));
    signin::begin(tenant, plan, Input::of_fields(fields), visitor).await
}
