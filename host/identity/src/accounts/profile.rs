//! A user's changes to their own name, address and password.

use mortise_model::{Identity, Invalid, JsonObject, Secret, User, check_email, check_username, login_key};
use serde::{Deserialize, Serialize};

use super::recovery::password_identity;
use crate::crypto::digest;
use crate::management::patched;
use crate::messages::Locale;
use crate::outbox::MailKind;
use crate::passwords::password_version;
use crate::signin::{MailedCode, wrong_code};
use crate::tickets::{Ticket, Ticketed};
use crate::{Caller, Error, ErrorKind, Result, Tenant, text};

/// What users may edit about themselves. In a change, a field that is absent stays and `null` clears it.
#[derive(Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ProfileChange {
    username: Option<String>,
    display_name: Option<String>,
    picture: Option<String>,
    locale: Option<String>,
}

/// Kept under the user's id, so that a new request replaces the last.
#[derive(Serialize, Deserialize)]
struct EmailChange(MailedCode);

impl Ticketed for EmailChange {
    const KIND: &'static str = "email_change";
}

fn wrong_password() -> Error {
    ErrorKind::WrongPassword.because(text!("The password is wrong."))
}

impl Tenant {
    pub async fn change_profile(&self, caller: &Caller, patch: JsonObject) -> Result<()> {
        let mut tx = self.write().await?;
        let user = tx.lock_user(&caller.person()?.0.user.id).await?.ok_or_else(|| Error::not_found("user"))?;
        let User { username, display_name, picture, locale, .. } = user.clone();
        let ProfileChange { username, display_name, picture, locale } =
            patched(&ProfileChange { username, display_name, picture, locale }, patch)?;
        if username != user.username {
            username.as_deref().map(check_username).transpose()?;
            Invalid::unless(
                username.is_some() || user.email.is_some(),
                "username",
                "is needed while there is no email address",
            )?;
        }
        self.save_user(
            &mut tx,
            User { username, display_name, picture, locale, ..user },
            self.act("user.updated", caller),
        )
        .await?;
        Ok(tx.commit().await?)
    }

    /// Checks the caller's password, under the same lockout as a sign-in. Returns its identity and its version.
    async fn confirm_password(&self, caller: &Caller, password: &Secret) -> Result<(Identity, i64)> {
        self.require_full_sign_in(caller).await?;
        let identity = password_identity(&mut self.read(), caller.person()?.0).await?;
        let identity =
            identity.ok_or_else(|| ErrorKind::InvalidRequest.because(text!("This account has no password.")))?;
        let (instance, subject, device) = (&identity.instance, &identity.subject, &caller.visitor.device);
        let _turn = self.turn_to_guess(instance, subject, device).await?;
        let Some(version) = self.verify_password(instance, Some(subject), password.clone()).await? else {
            return self.count_wrong_guess(instance, subject, &caller.visitor).await.and(Err(wrong_password()));
        };
        self.forgive_wrong_guesses(instance, subject, device).await?;
        Ok((identity, version))
    }

    /// Before a delicate change: the password, if given, stands in for a recent sign-in.
    pub(super) async fn confirm_presence(&self, caller: &Caller, password: Option<&Secret>) -> Result<()> {
        match password {
            Some(password) => self.confirm_password(caller, password).await.map(drop),
            None => self.recently_signed_in(caller).await.map(drop),
        }
    }

    /// Ends the user's sessions, but for the caller's own if that is one app's alone.
    pub async fn change_password(&self, caller: &Caller, current: &Secret, new: &Secret) -> Result<()> {
        let (account, session) = caller.person()?;
        let (identity, version) = self.confirm_password(caller, current).await?;
        let hash = self.new_password(new, &account.user).await?;
        let mut tx = self.write().await?;
        tx.lock_user(&account.user.id).await?;
        if password_version(&mut tx, &identity.id).await? != Some(version) {
            return Err(wrong_password());
        }
        self.replace_password(&mut tx, &identity, &hash, Some(&session.id)).await?;
        tx.record(self.act("password.changed", caller).about(&account.user.id));
        Ok(tx.commit().await?)
    }

    /// Mails a code to the new address. The reply is the same if that is another account's.
    pub async fn change_email(&self, caller: &Caller, email: &str, password: Option<&Secret>) -> Result<()> {
        check_email(email)?;
        self.confirm_presence(caller, password).await?;
        let (user, mut tx) = (&caller.person()?.0.user.id, self.write().await?);
        let mailed = self.mail_code(&mut tx, email, Some(user), (caller.visitor.locale, false)).await?;
        let mut ticket = Ticket::new(user, EmailChange(mailed), self.now() + self.settings().lifetimes.email_code);
        ticket.user_id = Some(user.clone());
        self.take_ticket::<EmailChange>(&mut tx, &ticket.digest).await?;
        self.save_ticket(&mut tx, &mut ticket).await?;
        Ok(tx.commit().await?)
    }

    /// Tells the old address, in case the change is not its owner's.
    pub(crate) async fn announce_new_address(
        &self,
        tx: &mut mortise_store::Tx,
        user: &User,
        email: &str,
        fallback: Locale,
    ) -> Result<()> {
        let has_moved = |old: &&String| user.email_verified && login_key(old) != login_key(email);
        let Some(old) = user.email.as_ref().filter(has_moved) else { return Ok(()) };
        let locale = user.locale.as_deref().and_then(Locale::of_tag).unwrap_or(fallback);
        let subject = text!("Your address at {name} has changed", name = self.settings().name);
        let body = text!(
            "Your account now uses {email}. If that was not you, tell your administrator at once.",
            email = email
        );
        self.queue_mail(tx, self.compose(MailKind::AddressChanged, old, locale, &subject, &[body]), Some(&user.id))
            .await
    }

    pub async fn confirm_email_change(&self, caller: &Caller, code: &str) -> Result<()> {
        let id = &caller.person()?.0.user.id;
        let ticket = self.ticket::<EmailChange>(&digest(id)).await?.ok_or_else(wrong_code)?;
        if !self.is_right_code(&ticket.value.0, code).await? {
            return Err(wrong_code());
        }
        let mut tx = self.write().await?;
        let user = tx.lock_user(id).await?.ok_or_else(wrong_code)?;
        if !self.spend_ticket(&mut tx, &ticket).await? {
            return Err(wrong_code());
        }
        let email = ticket.value.0.email;
        self.announce_new_address(&mut tx, &user, &email, caller.visitor.locale).await?;
        self.save_user(
            &mut tx,
            User { email: Some(email), email_verified: true, ..user },
            self.act("user.updated", caller),
        )
        .await?;
        Ok(tx.commit().await?)
    }
}
