//! Helping someone to sign in again, for holders of `mortise:helpdesk` or of `users:write`.

use mortise_identity::crypto::random_code;
use mortise_identity::directory::ceiling::Ceiling;
use mortise_identity::directory::enrolment_codes;
use mortise_identity::directory::organizations::OrganizationRights;
use mortise_identity::directory::passwords::temporary;
use mortise_identity::last_admin::GuardedTx;
use mortise_identity::{ErrorKind, Result, account, directory, identities, sessions};
use mortise_model::permission::{BUILT_IN, OPERATOR, USERS_WRITE};
use mortise_model::{Account, Event, Identity, IdentityState, Secret, Timestamp, User, UserId};
use serde::Serialize;
use utoipa::ToSchema;

use super::escalation::cannot_take_over;
use crate::Admin;

/// How far an act of help reaches into an account.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Help {
    /// Only the owner gains by it: unlocking, or a link to their confirmed address.
    Harmless,
    /// The helper gets a factor of the account, or takes one out of the way.
    Takeover,
}

#[derive(Serialize, ToSchema)]
pub struct TemporaryPassword {
    pub password: String,
    pub expires_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
pub struct IssuedCode {
    pub code: String,
    pub expires_at: Timestamp,
}

impl Admin {
    /// The one check of whether the caller may help a user. Returns the account that was checked. It asks directories
    /// and hooks, so no transaction may be open.
    pub async fn require_can_help(&self, id: &UserId, help: Help) -> Result<Account> {
        self.require_helpdesk_of(id, USERS_WRITE).await?;
        let snapshot = directory::account(&self.tenant, id).await?;
        if self.caller.rights.is_admin() {
            return Ok(Account::clone(&snapshot));
        }

        if help == Help::Harmless {
            // Unlocking again and again allows more guesses, so a greater administrator is left to their equals.
            let mut rights = self.tenant.setup.dormant_rights_of(&snapshot);
            rights.permissions.retain(|name| BUILT_IN.contains(&name.as_str()) || name == OPERATOR);
            self.caller.require_superset_of(&rights)?;
            return Ok(Account::clone(&snapshot));
        }

        // A stolen session would otherwise get around the recent sign-in that the account page asks for.
        if self.caller.is_user(id) {
            return Err(
                ErrorKind::Forbidden.because("Change how you sign in on your account page, or ask a colleague.")
            );
        }
        let account = self.account_for_takeover(&snapshot).await?;
        // Their directory may just have said that they have left the group.
        self.require_covered(&account, USERS_WRITE)?;
        self.require_can_take_over(&account).await?;
        self.require_hooks_admit(&account).await?;
        self.require_same_claims(&account.user)?;
        Ok(account)
    }

    pub async fn send_reset_link(&self, id: &UserId) -> Result<()> {
        let mut checked = self.require_can_help(id, Help::Harmless).await?;
        // Nobody knows who reads an address that is not confirmed.
        if checked.user.email.is_some() && !checked.user.email_verified {
            checked = self.require_can_help(id, Help::Takeover).await?;
        }
        if !account::send_reset_link(&self.tenant, &checked.user, &self.origin()).await? {
            return Err(ErrorKind::Conflict.because(
                "No link can be sent. The user must be enabled, and have an address and a password that mail can reset.",
            ));
        }
        Ok(())
    }

    /// Sets a password that expires, and that the user must replace when they sign in. By default it is a random one.
    pub async fn set_temporary_password(&self, id: &UserId, given: Option<Secret>) -> Result<TemporaryPassword> {
        let tenant = &self.tenant;
        let checked = self.require_can_help(id, Help::Takeover).await?;
        self.require_no_directory(&checked)?;
        let password = match given {
            Some(password) => password,
            None => self.random_password()?,
        };
        let hash = identities::hash_new_password(tenant, &password, &checked.user).await?;
        let proof = identities::password_proof(tenant, hash).await?;

        // A first password would be a way around the provider by which someone signs in.
        let has_password = checked.identities.iter().any(|identity| identity.instance == proof.instance);
        let has_provider = checked.identities.iter().any(|identity| !identity.confirms);
        if !has_password && has_provider && self.caller.require(USERS_WRITE).is_err() {
            return Err(ErrorKind::Forbidden.because("This user has no password here. They sign in at a provider."));
        }

        let ceiling = self.ceiling_of(&checked).await?;
        let mut tx = self.begin_help(&checked).await?;
        let identity = identities::attach(tenant, &mut tx, id, &proof, None).await?;
        sessions::end_others(tenant, &mut tx, id, None).await?;
        tx.delete_tickets_of(id).await?;
        let expires_at = temporary::mark(tenant, &mut tx, &identity, ceiling).await?;
        tx.record(Event::TemporaryPasswordSet.by(&self.caller).about(id));
        tx.commit().await?;

        Ok(TemporaryPassword { password: password.expose().to_owned(), expires_at })
    }

    /// Issues a code with which the user, after their first factor, replaces their second. By default it is random.
    pub async fn issue_enrolment_code(&self, id: &UserId, given: Option<String>) -> Result<IssuedCode> {
        let checked = self.require_can_help(id, Help::Takeover).await?;
        if !checked.identities.iter().any(|identity| identity.confirms && identity.state == IdentityState::Valid) {
            return Err(ErrorKind::Conflict.because("This user has no second factor that a code could replace."));
        }
        let code = match given {
            Some(code) => code,
            None => random_code(enrolment_codes::ALPHABET, enrolment_codes::LENGTH)?,
        };

        let ceiling = self.ceiling_of(&checked).await?;
        let mut tx = self.begin_help(&checked).await?;
        let expires_at = enrolment_codes::issue(&self.tenant, &mut tx, id, &code, ceiling).await?;
        tx.record(Event::EnrolmentCodeIssued.by(&self.caller).about(id));
        tx.commit().await?;

        Ok(IssuedCode { code, expires_at })
    }

    /// Locks the owner of a lost second factor. The helpdesk removes no other identity.
    pub(super) async fn begin_factor_removal(&self, factor: &Identity) -> Result<(GuardedTx, Identity)> {
        if !factor.confirms {
            self.caller.require(USERS_WRITE)?;
        }
        let checked = self.require_can_help(&factor.user_id, Help::Takeover).await?;

        let mut tx = self.begin_help(&checked).await?;
        let identity = tx.identity(&factor.id).await?.ok_or(mortise_store::Error::Conflict)?;
        self.caller.require_can_unblock(&identity)?;
        Ok((tx, identity))
    }

    /// None for an admin, who could take the account over whatever it gains.
    async fn ceiling_of(&self, account: &Account) -> Result<Option<Ceiling>> {
        if self.caller.rights.is_admin() {
            return Ok(None);
        }
        let organizations = OrganizationRights::of(&mut self.tenant.read(), &account.user.id).await?;
        // The user may have joined one since the caller was compared with them.
        self.require_organizations_of(&account.user.id).await?;
        Ok(Some(Ceiling::new(&account.user, self.potential_rights(account).await?, organizations)))
    }

    async fn begin_help(&self, checked: &Account) -> Result<GuardedTx> {
        let (tx, locked) = self.begin_user_change(&checked.user.id).await?;
        self.require_unchanged(checked, &locked)?;
        Ok(tx)
    }

    /// An app may decide by any attribute that its client maps to a claim.
    fn require_same_claims(&self, user: &User) -> Result<()> {
        let own = self.caller.person.as_ref().map(|(account, _)| &account.user.attributes);
        for client in self.tenant.setup.clients.values() {
            for attribute in client.claims.values() {
                if let Some(theirs) = user.attributes.get(attribute)
                    && own.and_then(|own| own.get(attribute)) != Some(theirs)
                {
                    return Err(cannot_take_over(&format!("a value of `{attribute}` for the client `{}`", client.id)));
                }
            }
        }
        Ok(())
    }
}
