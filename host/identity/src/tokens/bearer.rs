//! Whether an access token is still live. With warm caches, this reads no database.

use std::sync::Arc;

use mortise_model::{
    Account, Client, ClientId, GrantHolder, GrantId, OrganizationMember, RoleId, Scopes, SessionId, UserId, scope,
};
use serde_json::{Value, json};

use super::{Claim, Claims, claims, verify};
use crate::cache::{CachedToken, TokenStatus};
use crate::jwt::{TokenKind, VerifiedToken, invalid_token};
use crate::setup::{ClientRecord, Factors, Rights};
use crate::{ErrorKind, Result, Tenant, directory, impersonation, text};

/// Where in a request an access token was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenScheme {
    /// The `Authorization` header (RFC 6750 §2.1).
    Bearer,
    Cookie,
    /// The form field `access_token` (RFC 6750 §2.2).
    Form,
}

/// An access token, with the request in which its holder presented it.
#[derive(Clone, Copy)]
pub struct PresentedToken<'a> {
    pub scheme: TokenScheme,
    pub token: &'a str,
    pub method: &'a str,
    pub path: &'a str,
}

/// A live access token, with the current state of its holder.
pub struct Bearer {
    pub(crate) token: Arc<CachedToken>,
    /// None for a client's own token.
    pub account: Option<Arc<Account>>,
    pub rights: Rights,
    /// The supporter, if one is signed in as the user.
    pub impersonator: Option<UserId>,
    /// Whether its session has had a second factor.
    pub has_second_factor: bool,
    /// Those of the token that its client still lists.
    pub scopes: Scopes,
    /// What its grant asks of userinfo by name. None for a client's own token.
    userinfo_claims: Option<Arc<[String]>>,
    /// Its user in the organization that it is for.
    pub member: Option<Arc<OrganizationMember>>,
}

impl Bearer {
    pub fn subject(&self) -> &str {
        &self.token.subject
    }

    pub fn client(&self) -> &ClientId {
        &self.token.client
    }

    pub fn is_for(&self, audience: &str) -> bool {
        self.token.audience.iter().any(|named| named == audience)
    }

    pub fn require_scope(&self, scope: &str) -> Result<()> {
        if self.scopes.has(scope) {
            return Ok(());
        }
        Err(ErrorKind::InsufficientScope.because(text!("This needs a token with the scope {scope}.", scope = scope)))
    }
}

/// Accepts an access token from whoever presents it. A check that binds a token to its request belongs here.
pub async fn bearer(tenant: &Tenant, presented: PresentedToken<'_>) -> Result<Bearer> {
    let bearer = live_access_token(tenant, presented.token).await?;
    // The token of a client that acts as a user is for other services only.
    if bearer.account.is_none() && bearer.subject() != bearer.client().as_str() {
        return Err(invalid_token());
    }
    Ok(bearer)
}

/// Checks an access token by itself, as introspection must: the token was presented to someone else.
pub async fn live_access_token(tenant: &Tenant, token: &str) -> Result<Bearer> {
    let token = verify(tenant, token, TokenKind::Access).await?;
    live_verified_token(tenant, token).await
}

/// The caller has checked the token's signature and its expiry.
pub(crate) async fn live_verified_token(tenant: &Tenant, token: Arc<CachedToken>) -> Result<Bearer> {
    let depends_on = [
        Some(token.id.as_str()),
        token.grant.as_ref().map(GrantId::as_str),
        token.session.as_ref().map(SessionId::as_str),
        Some(token.subject.as_str()),
    ];
    let status = tenant.core.caches.recall(&token.status, &depends_on, read_status(tenant, &token)).await?;

    let setup = &tenant.setup;
    // The command line is no registered client.
    if matches!(status, TokenStatus::OfClient) && token.client == Client::CLI {
        let rights = setup.rights_of_roles([&RoleId::admin()]);
        let scopes = token.scopes.clone();
        return Ok(Bearer {
            token,
            account: None,
            rights,
            impersonator: None,
            has_second_factor: false,
            scopes,
            userinfo_claims: None,
            member: None,
        });
    }

    let client = setup.client(token.client.as_str()).ok_or_else(invalid_token)?;
    let has_second_factor = matches!(status, TokenStatus::OfUser { has_second_factor: true, .. });
    let mut supporter = None;
    let member = match &status {
        TokenStatus::OfUser { member, .. } => member.clone(),
        TokenStatus::OfClient | TokenStatus::Revoked => None,
    };
    let (account, rights, userinfo_claims) = match status {
        TokenStatus::Revoked => return Err(invalid_token()),
        TokenStatus::OfClient if token.subject != client.id.as_str() => {
            Box::pin(require_still_acting(tenant, client, &token.subject)).await?;
            (None, Rights::default(), None)
        }
        TokenStatus::OfClient => (None, setup.rights_of_roles(&client.roles), None),
        TokenStatus::OfUser {
            account,
            has_second_factor,
            grace_began_at,
            instance,
            impersonator,
            userinfo_claims,
            ..
        } => {
            if let Some(impersonator) = impersonator {
                let session = token.session.as_ref().ok_or_else(invalid_token)?;
                match Box::pin(impersonation::check(tenant, session, &impersonator, &account)).await {
                    Ok(()) => supporter = Some(impersonator.user_id.clone()),
                    Err(error) if error.is_transient() => return Err(error),
                    Err(_) => return Err(invalid_token()),
                }
            }
            if !client.allows_instance(&instance) {
                return Err(invalid_token());
            }
            if supporter.is_none() && setup.admits_sign_in(&account, &instance).is_err() {
                return Err(invalid_token());
            }
            let factors = Factors::new(has_second_factor, grace_began_at, tenant.settings(), tenant.now());
            let rights = setup
                .rights_in_session(&account, &instance, factors, Some(client), tenant.now())
                .map_err(|_| invalid_token())?;
            (Some(account), rights, Some(userinfo_claims))
        }
    };
    let scopes = token.scopes.filter(|scope| client.allows_scope(scope));
    Ok(Bearer { token, account, rights, impersonator: supporter, has_second_factor, scopes, userinfo_claims, member })
}

/// A token in a user's name ends when its client stops acting as them, or they can no longer sign in.
async fn require_still_acting(tenant: &Tenant, client: &ClientRecord, subject: &str) -> Result<()> {
    let user = client.acts_as.as_ref().ok_or_else(invalid_token)?;
    let account = directory::find_account(tenant, user).await?.ok_or_else(invalid_token)?;
    if user.as_str() != subject || !account.user.is_active(tenant.now()) {
        return Err(invalid_token());
    }
    Ok(())
}

async fn read_status(tenant: &Tenant, token: &VerifiedToken) -> Result<TokenStatus> {
    let mut reader = tenant.read();

    // A user's token needs its grant, held by its session. A client's own token names neither.
    let grant = match &token.grant {
        Some(grant) => reader.grant(grant).await?,
        None => None,
    };
    let holder = grant.as_ref().map(|grant| grant.holder.clone());
    if holder != token.session.clone().map(GrantHolder::Session) {
        return Ok(TokenStatus::Revoked);
    }
    if reader.is_token_revoked(&token.id).await? {
        return Ok(TokenStatus::Revoked);
    }

    let Some(session_id) = &token.session else { return Ok(TokenStatus::OfClient) };
    let Some(session) = reader.session(session_id).await? else { return Ok(TokenStatus::Revoked) };
    if session.user_id.as_str() != token.subject {
        return Ok(TokenStatus::Revoked);
    }
    let mut member = None;
    if let Some(organization) = grant.as_ref().and_then(|grant| grant.organization.as_ref()) {
        match reader.organization_member(organization, &session.user_id).await? {
            Some(found) => member = Some(Arc::new(found)),
            None => return Ok(TokenStatus::Revoked),
        }
    }
    match directory::find_account(tenant, &session.user_id).await? {
        Some(account) => Ok(TokenStatus::OfUser {
            account,
            has_second_factor: session.second_factor,
            grace_began_at: session.grace_began_at,
            instance: Arc::new(session.instance),
            impersonator: session.impersonator.map(Arc::from),
            userinfo_claims: grant.map(|grant| grant.claims.userinfo).unwrap_or_default().into(),
            member,
        }),
        None => Ok(TokenStatus::Revoked),
    }
}

/// What a token's scopes say about its holder, from the current records and not from the token.
pub fn current_claims<'a>(tenant: &'a Tenant, bearer: &'a Bearer) -> Claims<'a> {
    let Some(client) = tenant.setup.client(bearer.client().as_str()) else { return Claims::default() };
    let user = bearer.account.as_ref().map(|account| &account.user);
    claims::by_scope(client, &bearer.scopes, user, &bearer.rights)
        .with_organization(tenant.settings(), client, bearer.member.as_deref())
        .with_actor(bearer.impersonator.as_ref())
}

/// OIDC Core §5.3.
pub async fn userinfo(tenant: &Tenant, presented: PresentedToken<'_>) -> Result<Value> {
    let bearer = bearer(tenant, presented).await?;
    bearer.require_scope(scope::OPENID)?;

    let mut about_user = current_claims(tenant, &bearer);
    if let Some(names) = &bearer.userinfo_claims
        && let Some(account) = &bearer.account
        && let Some(client) = tenant.setup.client(bearer.client().as_str())
    {
        about_user = about_user
            .updated(claims::by_name(client, names, &account.user, &bearer.rights))
            .with_organization(tenant.settings(), client, bearer.member.as_deref());
    }
    Ok(userinfo_of(bearer.subject(), about_user))
}

pub(super) fn userinfo_of<'a>(subject: &'a str, mut claims: Claims<'a>) -> Value {
    claims.set("sub", Claim::Text(subject));
    json!(claims)
}
