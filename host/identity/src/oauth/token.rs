//! The token endpoint (RFC 6749 §3.2).

use mortise_model::{GrantType, parse_word};

use super::Parameters;
use crate::setup::ClientRecord;
use crate::signin::{Destination, Door, Mode, Move, Plan, Progress};
use crate::tokens::RefreshRequest;
use crate::{ErrorKind, Result, Tenant, Visitor};

/// Not passed on to a strategy.
const PROTOCOL: [&str; 9] = [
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
    /// That of the strategy flows; with an instance, it takes that instance's credentials.
    Strategy(Option<(&'a str, Mode)>),
}

impl Tenant {
    pub async fn token(
        &self,
        route: TokenRoute<'_>,
        client: &ClientRecord,
        parameters: &Parameters,
        visitor: &Visitor,
    ) -> Result<Progress> {
        let unsupported = || ErrorKind::UnsupportedGrantType.because("That `grant_type` is not supported here.");
        let is_standard = matches!(route, TokenRoute::Standard);
        let grant_type = match parameters.require("grant_type")? {
            "post_credentials" if !is_standard => GrantType::Password,
            name => parse_word::<GrantType>(name).ok().filter(|grant| grant.name() == name).ok_or_else(unsupported)?,
        };
        match grant_type {
            GrantType::ClientCredentials if is_standard => {
                client.require_grant(grant_type)?;
                let resources = parameters.all("resource");
                client.check_resources(&resources)?;
                self.mint_for_client(client, client.own_scopes(parameters.scopes())?, &resources)
                    .await
                    .map(Progress::tokens)
            }
            GrantType::RefreshToken => {
                let (token, scopes) = (parameters.require("refresh_token")?, parameters.scopes());
                let request = RefreshRequest {
                    token,
                    scopes,
                    resources: parameters.all("resource"),
                    retry_window: client.refresh_retry_window,
                };
                Box::pin(self.refresh(client, &request, visitor)).await
            }
            GrantType::AuthorizationCode => {
                Box::pin(self.redeem_code(client, parameters, visitor)).await.map(Progress::tokens)
            }
            GrantType::Password => Box::pin(self.post_credentials(route, client, parameters, visitor)).await,
            GrantType::DeviceCode if is_standard => {
                Box::pin(self.poll_device_request(client, parameters)).await.map(Progress::tokens)
            }
            GrantType::TokenExchange if is_standard => Box::pin(self.exchange_token(client, parameters, visitor)).await,
            _ => Err(unsupported()),
        }
    }

    /// RFC 6749 §4.3. RFC 9700 §2.4 rules this grant out, so a client must list it to have it.
    async fn post_credentials(
        &self,
        route: TokenRoute<'_>,
        client: &ClientRecord,
        parameters: &Parameters,
        visitor: &Visitor,
    ) -> Result<Progress> {
        let mut fields = parameters.without(&PROTOCOL);
        // A client that was given a challenge at a refresh may answer it, whatever grants it lists.
        if let Some(token) = parameters.get("continuation_token") {
            return self
                .continue_sign_in(token, (Door::Token, Some(&client.id)), Move::of_fields(fields), visitor)
                .await;
        }
        client.require_grant(GrantType::Password)?;
        let (instance, mode) = match route {
            TokenRoute::Strategy(Some((instance, mode))) => (instance.to_owned(), mode),
            TokenRoute::Strategy(None) => {
                return Err(
                    ErrorKind::UnsupportedGrantType.because("Credentials go to the token route of an instance.")
                );
            }
            TokenRoute::Standard => {
                parameters.require("username").and(parameters.require("password"))?;
                (self.password_instance().await?.id.clone(), Mode::Login)
            }
        };
        let grant = client.grant_request(parameters, !matches!(route, TokenRoute::Standard))?;
        let mut plan = Plan::new(Door::Token, Destination::Tokens { refresh_in_cookie: false }, Some(grant))
            .through(&instance, mode);
        plan.device_id = parameters.get("device_id").map(str::to_owned);
        fields.retain(|(name, _)| name != "instance");
        fields.push(("instance".to_owned(), instance));
        self.sign_in(plan, Move::of_fields(fields), visitor).await
    }
}
