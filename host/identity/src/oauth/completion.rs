//! What OAuth makes of a sign-in that has met every rule: a grant, and a code or tokens for its client.

#[cfg(test)]
mod tests;

use mortise_model::{Digest, Grant, GrantHolder, GrantType, OrganizationId, Session, Timestamp, scope};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use super::device::{self, Decision};
use super::registration::{self, RegistrationGrant};
use super::{Authorization, AuthorizationResponse, GrantRequest, Progress, code};
use crate::assertions::{Answer, AssertionRequest, unknown_app};
use crate::crypto::{new_id, random_token};
use crate::directory::organizations;
use crate::identities::Proof;
use crate::proxy_cookies::{ProxyCookie, Reach, hand_over};
use crate::setup::ClientRecord;
use crate::signin::{AppRequest, Channel, Completion, Proven, SignIn, expired};
use crate::tokens::{self, Holder, NO_NONCE, Tokens};
use crate::{Error, ErrorKind, Result, Tenant};

/// Where a sign-in ends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Destination {
    Code(Authorization),
    /// At a SAML app, which gets no grant.
    Assertion(AssertionRequest),
    Tokens {
        refresh_in_cookie: bool,
    },
    AccessCookie {
        return_to: String,
    },
    Device {
        request: Digest,
        user_code: String,
    },
    Session {
        return_to: Option<String>,
    },
    /// As soon as the account is made or changed. Nobody is signed in.
    Account {
        return_to: Option<String>,
    },
}

/// What arrives at a [`Destination`].
pub enum Outcome {
    /// A code, or an error, for the client.
    Response(AuthorizationResponse),
    /// An assertion, or a refusal, for a SAML app.
    Assertion(Box<Answer>),
    Tokens {
        tokens: Tokens,
        refresh_in_cookie: bool,
    },
    AccessCookie {
        tokens: Tokens,
        proxy_cookie: ProxyCookie,
        return_to: String,
    },
    /// The browser fetches its cookie at this URL, on the host of an app behind forward-auth.
    HandOver(String),
    Device {
        approved: bool,
    },
    Session {
        session: Session,
        return_to: Option<String>,
    },
    Account {
        return_to: Option<String>,
    },
}

impl Progress {
    pub(super) fn tokens(tokens: Tokens) -> Self {
        Self::done(Outcome::Tokens { tokens, refresh_in_cookie: false })
    }
}

/// OAuth's part of a plan. It is stored with the attempt, so the names of its fields are fixed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OAuthCompletion {
    pub destination: Destination,
    pub grant: Option<GrantRequest>,
    /// The registration that this sign-in completes.
    pub(super) registration: Option<RegistrationGrant>,
}

/// What a client is about to be handed.
pub enum Prepared {
    Grant(Box<PreparedGrant>),
    Assertion(Box<Answer>),
}

/// A grant that is not stored yet.
pub struct PreparedGrant {
    grant: Grant,
    /// None if the client fetches its tokens later, with a code or a device code.
    tokens: Option<Tokens>,
}

impl OAuthCompletion {
    pub fn new(destination: Destination, grant: Option<GrantRequest>) -> Self {
        Self { destination, grant, registration: None }
    }

    /// Ends in a reply of the token endpoint.
    pub(super) fn token_reply(grant: GrantRequest) -> Self {
        Self::new(Destination::Tokens { refresh_in_cookie: false }, Some(grant))
    }

    pub(super) fn new_grant(
        &self,
        tenant: &Tenant,
        client: &ClientRecord,
        holder: GrantHolder,
        authenticated_at: Timestamp,
    ) -> Result<Grant> {
        let request = self.grant.as_ref().ok_or_else(expired)?;
        let now = tenant.now();
        let id = match &self.registration {
            Some(registration) => registration.id.clone(),
            None => new_id(now)?,
        };
        // A grant that waits for its code to be redeemed expires with the code.
        let lifetime = match self.destination {
            Destination::Code(_) => tenant.settings().lifetimes.code,
            Destination::Device { .. } => tenant.settings().lifetimes.device_code,
            _ => client.grant_lifetime(),
        };
        Ok(Grant {
            id,
            holder,
            client: client.id.clone(),
            scopes: request.scopes.clone(),
            claims: request.claims.clone(),
            resources: request.resources.clone(),
            scopes_as_audience: request.scopes_as_audience,
            organization: request.organization.as_ref().or(request.chosen_organization.as_ref()).cloned(),
            authenticated_at,
            expires_at: now + lifetime,
        })
    }

    /// Stores the grant, with whatever its destination needs.
    async fn deliver(
        &self,
        tenant: &Tenant,
        tx: &mut Tx,
        sign_in: &SignIn<'_>,
        client: &ClientRecord,
        prepared: PreparedGrant,
    ) -> Result<Outcome> {
        let PreparedGrant { grant, tokens } = prepared;
        if let Destination::Code(authorization) = &self.destination {
            return Ok(Outcome::Response(code::issue(tenant, tx, &grant, authorization).await?));
        }

        self.store_grant(tx, &grant, sign_in.session).await?;
        match (&self.destination, tokens) {
            (Destination::Device { request, .. }, _) => {
                device::decide(tenant, tx, request, Decision::Approved(grant.id)).await?;
                Ok(Outcome::Device { approved: true })
            }
            (Destination::AccessCookie { return_to }, Some(tokens)) => {
                let session = sign_in.session;
                tx.extend_grant(&grant.id, session.expires_at).await?;
                if let Some(app) = hand_over::app_url(tenant, return_to) {
                    return Ok(Outcome::HandOver(hand_over::issue(tenant, tx, &grant, session, app).await?));
                }
                let proxy_cookie = ProxyCookie::new(tenant, &grant, session, Reach::Shared)?;
                Ok(Outcome::AccessCookie { tokens, proxy_cookie, return_to: return_to.clone() })
            }
            (Destination::Tokens { refresh_in_cookie }, Some(mut tokens)) => {
                if client.may_use(GrantType::RefreshToken) && sign_in.channel != Channel::Direct {
                    let token = self.next_refresh_token()?;
                    tokens.refresh_token = Some(tokens::store_refresh_token(tenant, tx, client, &grant, token).await?);
                }
                Ok(Outcome::Tokens { tokens, refresh_in_cookie: *refresh_in_cookie })
            }
            _ => Err(Error::internal("the plan has a client but no place for its grant")),
        }
    }

    /// A registration's grant is stored already, and passes to the session.
    async fn store_grant(&self, tx: &mut Tx, grant: &Grant, session: &Session) -> Result<()> {
        if self.registration.is_none() {
            return Ok(tx.insert_grant(grant, None).await?);
        }
        if !tx.attach_grant(&grant.id, &session.id).await? {
            return Err(expired());
        }
        tx.extend_grant(&grant.id, grant.expires_at).await?;
        Ok(())
    }

    fn next_refresh_token(&self) -> Result<String> {
        match &self.registration {
            Some(RegistrationGrant { next_refresh_token: Some(token), .. }) => Ok(token.clone()),
            _ => random_token(),
        }
    }
}

impl Completion for OAuthCompletion {
    /// None for a sign-in without a client.
    type Prepared = Option<Prepared>;
    type Outcome = Outcome;

    fn app(&self) -> Option<AppRequest<'_>> {
        self.grant.as_ref().map(|grant| AppRequest {
            client: &grant.client,
            scopes: &grant.scopes,
            claims: &grant.claims,
        })
    }

    fn device_code(&self) -> Option<&str> {
        match &self.destination {
            Destination::Device { user_code, .. } => Some(user_code),
            _ => None,
        }
    }

    fn asks_for_offline_access(&self) -> bool {
        let gives_refresh_token =
            matches!(self.destination, Destination::Code(_) | Destination::Device { .. } | Destination::Tokens { .. });
        gives_refresh_token && self.grant.as_ref().is_some_and(|grant| grant.scopes.has(scope::OFFLINE_ACCESS))
    }

    fn named_organization(&self) -> Option<&OrganizationId> {
        self.grant.as_ref()?.organization.as_ref()
    }

    fn organization_choice(&mut self) -> Option<&mut Option<OrganizationId>> {
        // A registration's grant is stored already.
        if self.registration.is_some() {
            return None;
        }
        Some(&mut self.grant.as_mut()?.chosen_organization)
    }

    fn outcome_without_sign_in(&self) -> Option<Outcome> {
        match &self.destination {
            Destination::Account { return_to } => Some(Outcome::Account { return_to: return_to.clone() }),
            _ => None,
        }
    }

    fn stop_before_sign_in(&mut self) {
        self.destination = Destination::Account { return_to: None };
    }

    async fn prepare(&self, tenant: &Tenant, sign_in: &SignIn<'_>) -> Result<Self::Prepared> {
        let Some(client) = sign_in.client else { return Ok(None) };
        if let Destination::Assertion(request) = &self.destination {
            let asked = self.grant.as_ref().ok_or_else(expired)?;
            let organization = asked.chosen_organization.as_ref();
            let answer = Box::pin(request.admit(tenant, client, sign_in, &asked.scopes, organization)).await?;
            return Ok(Some(Prepared::Assertion(answer)));
        }

        let session = sign_in.session;
        let grant =
            self.new_grant(tenant, client, GrantHolder::Session(session.id.clone()), session.authenticated_at)?;
        if let Some(organization) = &grant.organization {
            Box::pin(organizations::admit(tenant, organization, session)).await?;
        }

        let tokens = match self.destination {
            Destination::Tokens { .. } | Destination::AccessCookie { .. } => {
                let holder = Holder { account: sign_in.account, session, grant: &grant, nonce: NO_NONCE };
                Some(tokens::mint(tenant, client, &holder).await?)
            }
            _ => None,
        };
        Ok(Some(Prepared::Grant(Box::new(PreparedGrant { grant, tokens }))))
    }

    async fn commit(
        &self,
        tenant: &Tenant,
        tx: &mut Tx,
        sign_in: &SignIn<'_>,
        prepared: Self::Prepared,
    ) -> Result<Outcome> {
        match (sign_in.client, prepared, &self.destination) {
            (_, Some(Prepared::Assertion(answer)), _) => Ok(Outcome::Assertion(answer)),
            (Some(client), Some(Prepared::Grant(prepared)), _) => {
                if client.backchannel_logout_uri.is_some() || client.frontchannel_logout_uri.is_some() {
                    tx.add_session_client(sign_in.session.sid(), &client.id).await?;
                }
                self.deliver(tenant, tx, sign_in, client, *prepared).await
            }
            (None, _, Destination::Session { return_to }) => {
                Ok(Outcome::Session { session: sign_in.session.clone(), return_to: return_to.clone() })
            }
            _ => Err(Error::internal("the plan has no client for its destination")),
        }
    }

    async fn refuse(&self, tenant: &Tenant, error: Error) -> Result<Outcome> {
        match &self.destination {
            Destination::Code(authorization) => Ok(Outcome::Response(authorization.refusal(tenant, &error))),
            // Few SAML apps show the cause of a refusal, so it stays on the page wherever there may be one.
            Destination::Assertion(request) if request.is_passive => {
                let client = self.app().and_then(|app| tenant.setup.client(app.client.as_str()));
                let client = client.ok_or_else(unknown_app)?;
                Ok(Outcome::Assertion(Box::pin(request.refusal(tenant, client, error)).await?))
            }
            Destination::Device { request, .. } if error.kind == ErrorKind::AccessDenied => {
                let mut tx = tenant.write().await?;
                device::decide(tenant, &mut tx, request, Decision::Denied).await?;
                tx.commit().await?;
                Ok(Outcome::Device { approved: false })
            }
            _ => Err(error),
        }
    }

    async fn user_created(&self, tenant: &Tenant, tx: &mut Tx, proven: &Proven) -> Result<()> {
        match &self.registration {
            Some(grant) => registration::complete(tenant, tx, &grant.id, proven).await,
            None => Ok(()),
        }
    }

    async fn hand_over_newcomer(
        &self,
        tenant: &Tenant,
        tx: &mut Tx,
        channel: Channel,
        proof: &Proof,
    ) -> Result<Outcome> {
        registration::begin(tenant, tx, self, channel, proof).await
    }
}
