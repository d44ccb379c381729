//! Registration by apps with their own screens: a proved identity waits behind a token of scope `login-register`
//! until the app makes a user for it or links it.

use mortise_model::{
    ClientId, Event, Grant, GrantHolder, GrantId, GrantType, KeyAlgorithm, Origin, Profile, Scopes, UserId, scope,
};
use mortise_store::{StoredRefreshToken, Tx};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Destination, GrantRequest, OAuthCompletion, Outcome, Plan, Progress, code};
use crate::crypto::{digest, random_token};
use crate::identities::{self, Proof};
use crate::jwt::{TokenKind, invalid_token};
use crate::setup::ClientRecord;
use crate::signin::{self, Channel, Mode, Proven, SignUp, expired};
use crate::tickets::{self, Ticket, Ticketed};
use crate::tokens::{self, Tokens};
use crate::{Caller, Error, ErrorKind, Result, Tenant, Visitor, callers, confinement, plugins, text};

/// Stored under the id of its grant.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Registration {
    Pending {
        proof: Box<Proof>,
        client: ClientId,
    },
    /// The token is spent, and an attempt is making the user.
    SigningUp,
    /// The next refresh signs this user in.
    Complete(Box<Proven>),
}

impl Ticketed for Registration {
    const KIND: &'static str = "registration";
}

/// The grant of the registration that an attempt completes. It is stored as a pair.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(GrantId, Option<String>)", into = "(GrantId, Option<String>)")]
pub(super) struct RegistrationGrant {
    pub(super) id: GrantId,
    /// The successor of the refresh token that began the attempt, if one did.
    pub(super) next_refresh_token: Option<String>,
}

impl From<(GrantId, Option<String>)> for RegistrationGrant {
    fn from((id, next_refresh_token): (GrantId, Option<String>)) -> Self {
        Self { id, next_refresh_token }
    }
}

impl From<RegistrationGrant> for (GrantId, Option<String>) {
    fn from(grant: RegistrationGrant) -> Self {
        (grant.id, grant.next_refresh_token)
    }
}

/// The identity that waits behind a registration token.
pub struct PendingRegistration {
    grant: GrantId,
    ticket: Ticket<Registration>,
    proof: Proof,
    client: ClientId,
}

/// What the provider has said, for the app to fill its form with.
pub struct Suggestion {
    pub profile: Profile,
    pub is_username_taken: bool,
    pub is_registered: bool,
}

/// Stores an identity that belongs to no user, and gives the client a registration token or a code for one.
pub(super) async fn begin(
    tenant: &Tenant,
    tx: &mut Tx,
    completion: &OAuthCompletion,
    channel: Channel,
    proof: &Proof,
) -> Result<Outcome> {
    let request = completion.grant.as_ref().ok_or_else(expired)?;
    let client = tenant.setup.client(request.client.as_str()).ok_or_else(expired)?;
    // A provider may answer without asking the person, and whoever holds the token can make the identity their own.
    let is_trusted = channel == Channel::Token || (client.scopes.has(scope::LOGIN) && !client.consent);
    if !is_trusted {
        return Err(ErrorKind::UnauthorizedClient
            .because("Only a client with the scope `login` and no `consent` can register people."));
    }

    let now = tenant.now();
    let grant = completion.new_grant(tenant, client, GrantHolder::Registration(proof.instance.clone()), now)?;
    let pending = Registration::Pending { proof: Box::new(proof.clone()), client: client.id.clone() };
    let mut ticket = Ticket::new(grant.id.as_str(), pending, now + tenant.settings().lifetimes.registration);
    tickets::save(tenant, tx, &mut ticket).await?;

    if let Destination::Code(authorization) = &completion.destination {
        return Ok(Outcome::Response(code::issue(tenant, tx, &grant, authorization).await?));
    }
    tx.insert_grant(&grant, None).await?;
    let mut tokens = mint(tenant, &grant, &ticket)?;
    if client.may_use(GrantType::RefreshToken) {
        tokens.refresh_token = Some(tokens::store_refresh_token(tenant, tx, client, &grant, random_token()?).await?);
    }
    Ok(Outcome::Tokens { tokens, refresh_in_cookie: false })
}

fn mint(tenant: &Tenant, grant: &Grant, ticket: &Ticket<Registration>) -> Result<Tokens> {
    let now = tenant.now();
    let claims = json!({
        "iss": tenant.issuer(),
        "sub": grant.id,
        "aud": scope::LOGIN_REGISTER,
        "scope": scope::LOGIN_REGISTER,
        "client_id": grant.client,
        "iat": now.as_secs(),
        "exp": ticket.expires_at.as_secs(),
    });
    // Not RS256: some services trust that key and check only the signature and the audience.
    let token = tokens::sign(tenant, TokenKind::Registration, KeyAlgorithm::ES256, &claims)?;
    Ok(Tokens::access_only(token, now.until(ticket.expires_at), Scopes::from_iter([scope::LOGIN_REGISTER])))
}

async fn find(tenant: &Tenant, grant: &GrantId) -> Result<Option<Ticket<Registration>>> {
    tickets::find(tenant, &digest(grant.as_str())).await
}

fn expired_grant() -> Error {
    expired().recast(ErrorKind::InvalidGrant)
}

/// The tokens for a registration's authorization code.
pub(super) async fn tokens_for_code(tenant: &Tenant, grant: &Grant) -> Result<Tokens> {
    let ticket = find(tenant, &grant.id).await?.ok_or_else(expired_grant)?;
    if !matches!(ticket.value, Registration::Pending { .. }) {
        return Err(expired_grant());
    }
    mint(tenant, grant, &ticket)
}

/// Renews a registration token, or signs the user in if the registration is complete. None if another request spent
/// the refresh token first.
pub(super) async fn refresh(
    tenant: &Tenant,
    client: &ClientRecord,
    stored: &StoredRefreshToken,
    token: &str,
    successor: String,
    visitor: &Visitor,
) -> Result<Option<Progress>> {
    let grant = &stored.grant;
    let ticket = find(tenant, &grant.id).await?.ok_or_else(expired_grant)?;
    if stored.spent_at.is_some() {
        return Err(expired_grant());
    }

    let mut tx = tenant.write().await?;
    if !tx.extend_grant(&grant.id, tenant.now() + client.grant_lifetime()).await? {
        return Ok(None);
    }
    if !tx.spend_refresh_token(&digest(token), tenant.now()).await? {
        return Ok(None);
    }

    match &ticket.value {
        // The transaction is rolled back, so the refresh token stays good.
        Registration::SigningUp => Err(ErrorKind::EmailNotVerified.because(text!("Confirm your email address first."))),
        Registration::Pending { .. } => {
            let refresh_token = tokens::store_refresh_token(tenant, &mut tx, client, grant, successor).await?;
            tx.commit().await?;

            let mut tokens = mint(tenant, grant, &ticket)?;
            tokens.refresh_token = Some(refresh_token);
            Ok(Some(Progress::tokens(tokens)))
        }
        Registration::Complete(proven) => {
            if !tickets::spend(tenant, &mut tx, &ticket).await? {
                return Ok(None);
            }
            tx.commit().await?;

            let mut completion = OAuthCompletion::token_reply(GrantRequest::from(grant));
            completion.registration =
                Some(RegistrationGrant { id: grant.id.clone(), next_refresh_token: Some(successor) });
            let plan = Plan::new(Channel::Token, completion);
            Ok(Some(signin::begin_as(tenant, plan, Proven::clone(proven), visitor).await?))
        }
    }
}

pub async fn find_pending(tenant: &Tenant, register_token: &str) -> Result<PendingRegistration> {
    let verified = tokens::verify(tenant, register_token, TokenKind::Registration).await?;
    let grant = GrantId::from(verified.subject.as_str());
    if tenant.read().grant(&grant).await?.is_none() {
        return Err(invalid_token());
    }

    let ticket = find(tenant, &grant).await?.ok_or_else(invalid_token)?;
    let Registration::Pending { proof, client } = ticket.value.clone() else { return Err(invalid_token()) };
    Ok(PendingRegistration { grant, ticket, proof: *proof, client })
}

pub async fn suggest_details(tenant: &Tenant, register_token: &str) -> Result<Suggestion> {
    let proof = find_pending(tenant, register_token).await?.proof;
    let is_username_taken = match &proof.profile.username {
        Some(username) => tenant.read().user_by_username(username).await?.is_some(),
        None => false,
    };
    let is_registered = identities::identity_of_proof(tenant, &proof).await?.is_some();
    Ok(Suggestion { profile: proof.profile, is_username_taken, is_registered })
}

/// Makes a user for a waiting identity: at once, or when their address is confirmed. If that fails, the token can be
/// used again.
pub async fn self_register(tenant: &Tenant, register_token: &str, sign_up: SignUp, visitor: &Visitor) -> Result<()> {
    let PendingRegistration { grant, mut ticket, proof, .. } = find_pending(tenant, register_token).await?;
    let completion = OAuthCompletion {
        destination: Destination::Account { return_to: None },
        grant: None,
        registration: Some(RegistrationGrant { id: grant, next_refresh_token: None }),
    };
    let mut plan = Plan::new(Channel::FirstParty, completion);
    plan.mode = Mode::Register;
    let attempt = signin::prepare_sign_up(tenant, plan, proof, sign_up, visitor).await?;

    let pending = std::mem::replace(&mut ticket.value, Registration::SigningUp);
    let pending_expires_at = ticket.expires_at;
    ticket.expires_at = tenant.now() + tenant.settings().lifetimes.unverified;
    replace(tenant, &mut ticket).await?;

    if let Err(error) = attempt.proceed().await {
        ticket.value = pending;
        ticket.expires_at = pending_expires_at;
        replace(tenant, &mut ticket).await?;
        return Err(error);
    }
    Ok(())
}

async fn replace(tenant: &Tenant, ticket: &mut Ticket<Registration>) -> Result<()> {
    let mut tx = tenant.write().await?;
    if !tickets::save(tenant, &mut tx, ticket).await? {
        return Err(invalid_token());
    }
    Ok(tx.commit().await?)
}

/// Lets the registration's next refresh sign its new user in, if the instance signs anyone in.
pub(super) async fn complete(tenant: &Tenant, tx: &mut Tx, grant: &GrantId, proven: &Proven) -> Result<()> {
    if tickets::take::<Registration>(tenant, tx, &digest(grant.as_str())).await?.is_none() {
        return Err(invalid_token());
    }
    if !tenant.setup.instances.get(proven.instance.as_str()).is_some_and(|instance| instance.login) {
        tx.delete_grant(grant).await?;
        return Ok(());
    }

    let expires_at = tenant.now() + tenant.settings().lifetimes.attempt;
    let mut ticket = Ticket::new(grant.as_str(), Registration::Complete(Box::new(proven.clone())), expires_at);
    ticket.user_id = Some(proven.user.clone());
    tickets::save(tenant, tx, &mut ticket).await?;
    Ok(())
}

/// Links a waiting identity to the caller. If the caller's client began the registration, its refresh token then signs
/// the caller in.
pub async fn self_link(tenant: &Tenant, caller: &Caller, register_token: &str) -> Result<()> {
    let user = &callers::require_recent_sign_in(tenant, caller).await?.user.id;
    let (_, session) = caller.person()?;
    let PendingRegistration { grant, mut ticket, proof, client } = find_pending(tenant, register_token).await?;
    if tenant.setup.confining_organization(&session.instance).is_some() {
        let added = plugins::instance(tenant, &proof.instance).await?;
        confinement::require_may_add(&tenant.setup, &session.instance, &added)?;
    }
    let signs_in =
        caller.client.as_ref() == Some(&client) && plugins::instance(tenant, &proof.instance).await?.switches().login;

    let mut tx = tenant.write().await?;
    if tx.lock_user(user).await?.is_none() {
        return Err(invalid_token());
    }
    ticket.value = Registration::SigningUp;
    if !tickets::save(tenant, &mut tx, &mut ticket).await? {
        return Err(invalid_token());
    }

    let identity = identities::attach(tenant, &mut tx, user, &proof, Some(&session.id)).await?;
    if signs_in {
        complete(tenant, &mut tx, &grant, &Proven::new(&identity, &proof, tenant.now())).await?;
    } else {
        revoke(tenant, &mut tx, &grant).await?;
    }
    tx.record(Event::IdentityLinked { instance: proof.instance }.by(caller).about(user));
    Ok(tx.commit().await?)
}

/// Links a waiting identity to any user, and revokes its refresh token. The caller must have checked that `origin` may
/// take this user over, and must have locked the user in `tx`.
pub async fn link_pending(
    tenant: &Tenant,
    tx: &mut Tx,
    pending: PendingRegistration,
    user: &UserId,
    origin: &Origin,
) -> Result<()> {
    if !tickets::spend(tenant, tx, &pending.ticket).await? {
        return Err(invalid_token());
    }
    identities::attach(tenant, tx, user, &pending.proof, None).await?;
    revoke(tenant, tx, &pending.grant).await?;
    tx.record(Event::IdentityLinked { instance: pending.proof.instance }.by(origin).about(user));
    Ok(())
}

async fn revoke(tenant: &Tenant, tx: &mut Tx, grant: &GrantId) -> Result<()> {
    tickets::take::<Registration>(tenant, tx, &digest(grant.as_str())).await?;
    tx.delete_grant(grant).await?;
    Ok(())
}
