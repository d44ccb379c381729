//! Registration by apps with their own screens: a proved identity waits behind a token of scope `login-register`
//! until the app makes a user for it or links it.

use mortise_model::permission::USERS_WRITE;
use mortise_model::{Grant, GrantHolder, GrantId, GrantType, KeyAlgorithm, NewEvent, Profile, UserId, scope};
use mortise_store::{StoredRefreshToken, Tx};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::attempt::{Machine, Proven, expired};
use super::{Destination, Door, GrantRequest, Mode, Outcome, Plan, Progress, Proof, SignUp};
use crate::crypto::{digest, random_token};
use crate::setup::ClientRecord;
use crate::tickets::{Ticket, Ticketed};
use crate::tokens::{TokenKind, Tokens, invalid_token};
use crate::{Caller, ErrorKind, Result, Tenant, Visitor, text};

/// Kept under the id of its grant.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Registration {
    Pending {
        proof: Box<Proof>,
        client: String,
    },
    /// The token is spent, and an attempt is making the user.
    SigningUp,
    /// The next refresh signs this user in.
    Complete(Box<Proven>),
}

impl Ticketed for Registration {
    const KIND: &'static str = "registration";
}

/// What the provider has said, for the app to fill its form with.
pub struct Suggestion {
    pub profile: Profile,
    pub is_username_taken: bool,
    pub is_registered: bool,
}

impl Machine<'_> {
    pub(super) async fn finish_as_registration(&mut self) -> Result<Progress> {
        let (tenant, client) = (self.tenant, self.client()?.ok_or_else(expired)?);
        // A provider may answer without asking, and whoever holds this token can make the identity their own.
        let is_trusted = self.plan().door == Door::Token || (client.scopes.has(scope::LOGIN) && !client.consent);
        ErrorKind::UnauthorizedClient
            .unless(is_trusted, "Only a client with the scope `login` and no `consent` can register people.")?;
        let proof = Box::new(self.attempt().newcomer.clone().ok_or_else(expired)?);
        let grant = self.grant(client, GrantHolder::Registration(proof.instance.clone()))?;
        let expires_at = tenant.now() + tenant.settings().lifetimes.registration;
        let mut ticket = Ticket::new(&grant.id, Registration::Pending { proof, client: client.id.clone() }, expires_at);

        let mut tx = tenant.write().await?;
        self.spend(&mut tx).await?;
        tenant.save_ticket(&mut tx, &mut ticket).await?;
        let outcome = match &self.plan().destination {
            Destination::Code(authorization) => {
                Outcome::Response(tenant.issue_code(&mut tx, &grant, authorization).await?)
            }
            _ => {
                tx.insert_grant(&grant, None).await?;
                let mut tokens = tenant.registration_tokens(&grant, &ticket)?;
                if client.may_use(GrantType::RefreshToken) {
                    tokens.refresh_token =
                        Some(tenant.store_refresh_token(&mut tx, client, &grant, random_token()?).await?);
                }
                Outcome::Tokens { tokens, refresh_in_cookie: false }
            }
        };
        tx.commit().await?;
        Ok(Progress::done(outcome))
    }
}

impl Tenant {
    fn registration_tokens(&self, grant: &Grant, ticket: &Ticket<Registration>) -> Result<Tokens> {
        let claims = json!({
            "iss": self.issuer(),
            "sub": grant.id,
            "aud": scope::LOGIN_REGISTER,
            "scope": scope::LOGIN_REGISTER,
            "client_id": grant.client,
            "iat": self.now().as_secs(),
            "exp": ticket.expires_at.as_secs(),
        });
        // Not RS256, the key of services that check a signature and an audience and nothing else.
        let token = self.sign(TokenKind::Registration, KeyAlgorithm::ES256, &claims)?;
        Ok(Tokens::access_only(
            token,
            self.now().until(ticket.expires_at),
            [scope::LOGIN_REGISTER].into_iter().collect(),
        ))
    }

    async fn registration(&self, grant: &GrantId) -> Result<Option<Ticket<Registration>>> {
        self.ticket(&digest(grant)).await
    }

    /// The tokens for a registration's code.
    pub(crate) async fn pending_registration_tokens(&self, grant: &Grant) -> Result<Tokens> {
        let ticket =
            self.registration(&grant.id).await?.filter(|ticket| matches!(ticket.value, Registration::Pending { .. }));
        self.registration_tokens(grant, &ticket.ok_or_else(|| expired().recast(ErrorKind::InvalidGrant))?)
    }

    /// None if another request spent the refresh token first.
    pub(crate) async fn refresh_registration(
        &self,
        client: &ClientRecord,
        stored: &StoredRefreshToken,
        (token, successor): (&str, String),
        visitor: &Visitor,
    ) -> Result<Option<Progress>> {
        let grant = &stored.grant;
        let ticket = self.registration(&grant.id).await?.filter(|_| stored.spent_at.is_none());
        let ticket = ticket.ok_or_else(|| expired().recast(ErrorKind::InvalidGrant))?;
        let mut tx = self.write().await?;
        if !tx.extend_grant(&grant.id, self.now() + client.grant_lifetime()).await?
            || !tx.spend_refresh_token(&digest(token), self.now()).await?
        {
            return Ok(None);
        }
        match &ticket.value {
            Registration::SigningUp => {
                Err(ErrorKind::EmailNotVerified.because(text!("Confirm your email address first.")))
            }
            Registration::Pending { .. } => {
                let refresh_token = Some(self.store_refresh_token(&mut tx, client, grant, successor).await?);
                tx.commit().await?;
                Ok(Some(Progress::tokens(Tokens { refresh_token, ..self.registration_tokens(grant, &ticket)? })))
            }
            Registration::Complete(proven) => {
                if !self.spend_ticket(&mut tx, &ticket).await? {
                    return Ok(None);
                }
                tx.commit().await?;
                let Grant { scopes, resources, scopes_as_audience, .. } = grant.clone();
                let request = GrantRequest { client: client.id.clone(), scopes, resources, scopes_as_audience };
                let plan = Plan::new(Door::Token, Destination::Tokens { refresh_in_cookie: false }, Some(request));
                let mut machine = Machine::new(
                    self,
                    Plan { registration: Some((grant.id.clone(), Some(successor))), ..plan },
                    visitor,
                )?;
                machine.attempt_mut().proven = Some((**proven).clone());
                machine.proceed().await.map(Some)
            }
        }
    }

    async fn pending(&self, register_token: &str) -> Result<(GrantId, Ticket<Registration>, Proof, String)> {
        let grant = GrantId::from(self.verify(register_token, TokenKind::Registration).await?.subject.as_str());
        self.read().grant(&grant).await?.ok_or_else(invalid_token)?;
        let ticket = self.registration(&grant).await?.ok_or_else(invalid_token)?;
        let Registration::Pending { proof, client } = ticket.value.clone() else { return Err(invalid_token()) };
        Ok((grant, ticket, *proof, client))
    }

    pub async fn suggest_details(&self, register_token: &str) -> Result<Suggestion> {
        let (.., proof, _) = self.pending(register_token).await?;
        let is_username_taken = match &proof.profile.username {
            Some(username) => self.read().user_by_username(username).await?.is_some(),
            None => false,
        };
        Ok(Suggestion {
            is_registered: self.identity_of_proof(&proof).await?.is_some(),
            is_username_taken,
            profile: proof.profile,
        })
    }

    /// Makes a user for a waiting identity: at once, or when their address is confirmed. If that fails, the token can
    /// be used again.
    pub async fn self_register(&self, register_token: &str, sign_up: SignUp, visitor: &Visitor) -> Result<()> {
        let (grant, mut ticket, proof, _) = self.pending(register_token).await?;
        let plan = Plan::new(Door::FirstParty, Destination::Account { return_to: None }, None);
        let mut machine =
            Machine::new(self, Plan { mode: Mode::Register, registration: Some((grant, None)), ..plan }, visitor)?;
        machine.attempt_mut().newcomer = Some(proof);
        machine.take_details(sign_up).await?;

        let (pending, deadline) = (std::mem::replace(&mut ticket.value, Registration::SigningUp), ticket.expires_at);
        ticket.expires_at = self.now() + self.settings().lifetimes.unverified;
        self.replace_registration(&mut ticket).await?;
        let Err(error) = machine.proceed().await else { return Ok(()) };
        (ticket.value, ticket.expires_at) = (pending, deadline);
        self.replace_registration(&mut ticket).await.and(Err(error))
    }

    async fn replace_registration(&self, ticket: &mut Ticket<Registration>) -> Result<()> {
        let mut tx = self.write().await?;
        if self.save_ticket(&mut tx, ticket).await? { Ok(tx.commit().await?) } else { Err(invalid_token()) }
    }

    /// Lets the registration's next refresh sign its new user in, if the instance signs anyone in.
    pub(super) async fn complete_registration(&self, tx: &mut Tx, grant: &GrantId, proven: &Proven) -> Result<()> {
        self.take_ticket::<Registration>(tx, &digest(grant)).await?.ok_or_else(invalid_token)?;
        if !self.setup.instances.get(&proven.instance).is_some_and(|instance| instance.login) {
            return Ok(tx.delete_grant(grant).await.map(drop)?);
        }
        let mut ticket = Ticket::new(
            grant,
            Registration::Complete(Box::new(proven.clone())),
            self.now() + self.settings().lifetimes.attempt,
        );
        ticket.user_id = Some(proven.user.clone());
        self.save_ticket(tx, &mut ticket).await.map(drop)
    }

    /// Links a waiting identity to the caller. For the client that they came through, its refresh token signs them in.
    pub async fn self_link(&self, caller: &Caller, register_token: &str) -> Result<()> {
        let user = &self.recently_signed_in(caller).await?.user.id;
        let (grant, mut ticket, proof, client) = self.pending(register_token).await?;
        ticket.value = Registration::SigningUp;
        let signs_in =
            caller.client.as_ref() == Some(&client) && self.instance(&proof.instance).await?.switches().login;
        let mut tx = self.write().await?;
        tx.lock_user(user).await?.ok_or_else(invalid_token)?;
        if !self.save_ticket(&mut tx, &mut ticket).await? {
            return Err(invalid_token());
        }
        let identity = self.attach(&mut tx, user, &proof, Some(&caller.person()?.1.id)).await?;
        if signs_in {
            self.complete_registration(&mut tx, &grant, &self.proven_by(&identity, &proof)).await?;
        } else {
            self.revoke_registration(&mut tx, &grant).await?;
        }
        tx.record(linked(self.act("identity.linked", caller), user, &proof));
        Ok(tx.commit().await?)
    }

    /// Links a waiting identity to any user whom the caller covers. Whoever holds its refresh token gets nothing.
    pub async fn admin_link(&self, caller: &Caller, register_token: &str, user: &UserId) -> Result<()> {
        caller.require(USERS_WRITE)?;
        let (grant, ticket, proof, _) = self.pending(register_token).await?;
        let seen = self.existing_account(user).await?;
        if caller.subject != **user {
            self.require_can_take_over(caller, &self.account_for_takeover(caller, &seen).await?).await?;
        }
        let (mut tx, _) = self.begin_user_change(caller, user).await?;
        if !self.spend_ticket(&mut tx, &ticket).await? {
            return Err(invalid_token());
        }
        self.attach(&mut tx, user, &proof, None).await?;
        self.revoke_registration(&mut tx, &grant).await?;
        tx.record(linked(self.act("identity.linked", caller), user, &proof));
        Ok(tx.commit().await?)
    }

    async fn revoke_registration(&self, tx: &mut Tx, grant: &GrantId) -> Result<()> {
        self.take_ticket::<Registration>(tx, &digest(grant)).await?;
        Ok(tx.delete_grant(grant).await.map(drop)?)
    }
}

fn linked(event: NewEvent, user: &UserId, proof: &Proof) -> NewEvent {
    event.about(user).with("instance", &*proof.instance)
}
