//! Mailed links that set a password: resets and invitations. Neither signs anyone in, so neither skips a rule.

use mortise_model::{Identity, IdentityState, Invalid, Secret, User, UserId, check_email, login_key};
use mortise_store::{Reader, SessionsOf, Tx};
use serde::{Deserialize, Serialize};

use super::Account;
use super::first_admin::spent;
use crate::crypto::digest;
use crate::messages::{Locale, Text};
use crate::outbox::MailKind;
use crate::passwords::password_version;
use crate::signin::minutes;
use crate::tickets::{Ticket, Ticketed};
use crate::{ErrorKind, Result, Tenant, Visitor, text};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LinkPurpose {
    Reset,
    Invitation,
}

#[derive(Serialize, Deserialize)]
struct PasswordLink {
    purpose: LinkPurpose,
    /// The link dies if the user's address changes.
    email: String,
}

impl Ticketed for PasswordLink {
    const KIND: &'static str = "password_link";
}

/// An invitation must not overwrite a password that its user has got in another way.
pub(crate) async fn withdraw_password_links(tx: &mut Tx, user: &UserId) -> Result<()> {
    Ok(tx.delete_tickets_of_kind(user, PasswordLink::KIND).await?)
}

/// The oldest of a user's identities that has a password and is not blocked.
pub(crate) async fn password_identity(reader: &mut Reader, account: &Account) -> Result<Option<Identity>> {
    for identity in account.identities.iter().filter(|identity| identity.state == IdentityState::Valid) {
        if password_version(reader, &identity.id).await?.is_some() {
            return Ok(Some(identity.clone()));
        }
    }
    Ok(None)
}

impl Tenant {
    /// Mails a reset link, if the address has an account with a password. The reply is the same if not.
    pub async fn forgot_password(&self, email: &str, visitor: &Visitor) -> Result<()> {
        check_email(email.trim())?;
        let outcome = match self.resettable_user(email).await? {
            Some(user) => self.mail_reset_link(&user, visitor).await,
            None => self.mail_nothing(email).await,
        };
        outcome.or_else(|error| if error.kind == ErrorKind::TooManyRequests { Ok(()) } else { Err(error) })
    }

    async fn resettable_user(&self, email: &str) -> Result<Option<User>> {
        let Some(user) = self.read().user_by_email(email).await?.filter(|user| user.enabled) else { return Ok(None) };
        let account = self.existing_account(&user.id).await?;
        let Some(identity) = password_identity(&mut self.read(), &account).await? else { return Ok(None) };
        Ok(self.factors_lost_by_reset(&account, &identity).await.map(|_| user))
    }

    /// Mail cannot confirm a mailed reset, so a reset removes the second factors that arrive by mail. None if there
    /// can be no reset: it would leave the user without any, or with a password that signs nobody in.
    async fn factors_lost_by_reset(&self, account: &Account, password: &Identity) -> Option<Vec<String>> {
        self.setup.instances.get(&password.instance).filter(|instance| instance.enabled && instance.login)?;
        let factors = self.second_factors_of(account, &password.instance).await.ok()?;
        let mut by_mail = Vec::new();
        for id in &factors {
            if self.instance(id).await.ok()?.relies_on_mail() {
                by_mail.push(id.clone());
            }
        }
        (by_mail.is_empty() || by_mail.len() < factors.len() || !account.user.email_verified).then_some(by_mail)
    }

    async fn mail_reset_link(&self, user: &User, visitor: &Visitor) -> Result<()> {
        let mut tx = self.write().await?;
        self.count_mail(&mut tx, "reset", user.email.as_deref().unwrap_or_default()).await?;
        self.mail_password_link(
            &mut tx,
            user,
            LinkPurpose::Reset,
            user.locale.as_deref().and_then(Locale::of_tag).unwrap_or(visitor.locale),
        )
        .await?;
        tx.record(self.event("password.reset_requested", &visitor.device).about(&user.id));
        Ok(tx.commit().await?)
    }

    pub(crate) async fn mail_password_link(
        &self,
        tx: &mut Tx,
        user: &User,
        purpose: LinkPurpose,
        locale: Locale,
    ) -> Result<()> {
        let email = user.email.clone().ok_or_else(|| Invalid::new("email", "is needed to send mail"))?;
        let (settings, name) = (self.settings(), &self.settings().name);
        let (lifetime, own_page, path, subject, body) = match purpose {
            LinkPurpose::Reset => (
                settings.lifetimes.reset,
                &settings.app.reset_password_url,
                "/reset-password",
                text!("Reset your password for {name}", name = name),
                text!(
                    "Choose a new password within {minutes} minutes at this link. If you did not ask for it, ignore this mail.",
                    minutes = minutes(settings.lifetimes.reset)
                ),
            ),
            LinkPurpose::Invitation => (
                settings.lifetimes.invitation,
                &settings.app.set_password_url,
                "/set-password",
                text!("You are invited to {name}", name = name),
                text!("An account has been made for you. Choose your password at this link."),
            ),
        };
        let token = self
            .issue_ticket(tx, PasswordLink { purpose, email: email.clone() }, Some(&user.id), self.now() + lifetime)
            .await?;
        let link = self.link(own_page, path, &[("token", &token)])?;
        let kind = if purpose == LinkPurpose::Reset { MailKind::ResetPassword } else { MailKind::Invitation };
        let mail = self.compose(kind, &email, locale, &subject, &[body, Text::link(link)]);
        self.queue_mail(tx, mail, Some(&user.id)).await
    }

    async fn open_link(&self, token: &str) -> Result<(Ticket<PasswordLink>, Account)> {
        let ticket = self.ticket::<PasswordLink>(&digest(token)).await?.ok_or_else(spent)?;
        let account = Account::load(&mut self.read(), ticket.user_id.as_ref().ok_or_else(spent)?).await?;
        let is_theirs = |account: &Account| {
            account.user.enabled && account.user.email.as_deref().map(login_key) == Some(login_key(&ticket.value.email))
        };
        let account = account.filter(is_theirs).ok_or_else(spent)?;
        Ok((ticket, account))
    }

    /// What a link is for, and the address that it went to. This spends nothing.
    pub async fn validate_link(&self, token: &str) -> Result<(LinkPurpose, String)> {
        self.open_link(token).await.map(|(ticket, _)| (ticket.value.purpose, ticket.value.email))
    }

    pub async fn set_password_by_link(
        &self,
        token: &str,
        purpose: LinkPurpose,
        password: &Secret,
        visitor: &Visitor,
    ) -> Result<()> {
        let (ticket, account) = self.open_link(token).await?;
        let identity = password_identity(&mut self.read(), &account).await?;
        if ticket.value.purpose != purpose || (purpose == LinkPurpose::Reset && identity.is_none()) {
            return Err(spent());
        }
        let lost_factors = match &identity {
            Some(identity) => self.factors_lost_by_reset(&account, identity).await.ok_or_else(spent)?,
            None => Vec::new(),
        };
        let hash = self.new_password(password, &account.user).await?;
        let proof = if identity.is_none() { Some(self.password_proof(hash.clone()).await?) } else { None };

        let mut tx = self.write().await?;
        let user =
            tx.lock_user(&account.user.id).await?.filter(|user| user.email == account.user.email).ok_or_else(spent)?;
        if !self.spend_ticket(&mut tx, &ticket).await? {
            return Err(spent());
        }
        // If this is the first proof of the address, whoever set the account up may not have been its owner.
        let goes = |other: &&Identity| {
            identity.as_ref().is_none_or(|own| other.id != own.id)
                && (!user.email_verified || lost_factors.contains(&other.instance))
        };
        for other in
            tx.identities_of(&user.id).await?.iter().filter(goes).filter(|other| other.state == IdentityState::Valid)
        {
            self.end_sessions(&mut tx, SessionsOf::Identity(&other.id)).await?;
            tx.delete_identity(other).await?;
            tx.record(
                self.event("identity.unlinked", &visitor.device).about(&user.id).with("instance", &*other.instance),
            );
        }
        if let Some(identity) = &identity {
            self.replace_password(&mut tx, identity, &hash, None).await?;
        }
        if let Some(proof) = &proof {
            self.attach(&mut tx, &user.id, proof, None).await?;
            tx.delete_tickets_of(&user.id).await?;
        }
        tx.record(self.event("password.reset", &visitor.device).about(&user.id));
        if !user.email_verified {
            self.save_user(&mut tx, User { email_verified: true, ..user }, self.event("user.updated", &visitor.device))
                .await?;
        }
        Ok(tx.commit().await?)
    }
}
