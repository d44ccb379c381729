//! Tells users by mail when their address or a way to sign in changes, in case it was not them. The notices follow from
//! the events of a transaction and are queued in it, so no door can forget one.

use std::collections::BTreeMap;

use futures_util::future::BoxFuture;
use mortise_model::{Account, Event, IdentityId, InstanceId, Locale, NewEvent, User, UserId};
use mortise_sandbox::Ability;
use mortise_store::{EventFollower, Tx};

use crate::directory::same_address;
use crate::mail::{Mail, MailKind};
use crate::messages::Text;
use crate::queue::{self, Message};
use crate::{Tenant, text};

/// Follows one transaction.
struct Notices {
    tenant: Tenant,
}

/// What [`crate::CoreOptions`] takes as `follow_events`.
pub fn follower(tenant: &Tenant) -> Box<dyn EventFollower> {
    Box::new(Notices { tenant: tenant.clone() })
}

impl EventFollower for Notices {
    fn follow<'a>(&'a self, tx: &'a mut Tx, events: &'a [NewEvent]) -> BoxFuture<'a, mortise_store::Result<()>> {
        Box::pin(async move {
            crate::role_events::follow(&self.tenant, tx, events).await.map_err(as_store_error)?;
            crate::event_payload::name_users(&self.tenant, tx, events).await?;
            self.queue_mails(tx, events).await
        })
    }
}

impl Notices {
    async fn queue_mails(&self, tx: &mut Tx, events: &[NewEvent]) -> mortise_store::Result<()> {
        for (user, own_events) in self.events_by_user(events) {
            let Some(account) = tx.account(&user).await? else { continue };
            let mails = self.mails(&account, &own_events, tx.new_identities());
            for mail in mails {
                let message = Message::Mail(mail);
                let entry = message.seal(&self.tenant).map_err(as_store_error)?;
                queue::insert(&self.tenant, tx, message.queue(), &entry, Some(&user)).await?;
            }
        }
        Ok(())
    }

    /// The events that may call for a notice. A user who has only just been made gets none.
    fn events_by_user(&self, events: &[NewEvent]) -> BTreeMap<UserId, Vec<NewEvent>> {
        let mut by_user: BTreeMap<UserId, Vec<NewEvent>> = BTreeMap::new();
        for event in events {
            if let Some(user) = &event.user_id
                && (event.replaced_address.is_some() || self.describe(&event.event, Locale::En).is_some())
            {
                by_user.entry(user.clone()).or_default().push(event.clone());
            }
        }
        for event in events {
            if let (Event::UserCreated { .. }, Some(user)) = (&event.event, &event.user_id) {
                by_user.remove(user);
            }
        }
        by_user
    }

    fn mails(&self, account: &Account, events: &[NewEvent], new_identities: &[IdentityId]) -> Vec<Mail> {
        let user = &account.user;
        let request_locale = events.first().map(|event| event.origin.locale).unwrap_or_default();
        let locale = self.tenant.language_of(user, request_locale);

        // Whoever replaces the address along with the password must not get the notice in place of the owner.
        let replaced = events.iter().find_map(|event| event.replaced_address.as_ref());
        let confirmed = if user.email_verified { user.email.as_ref() } else { None };
        let Some(to) = replaced.or(confirmed) else { return Vec::new() };

        let mut mails = Vec::new();
        if !same_address(Some(to), user.email.as_ref()) {
            mails.extend(self.address_mail(to, user, locale));
        }
        if !is_first_credential(account, events, new_identities) {
            mails.extend(self.sign_in_mail(to, events, locale));
        }
        mails
    }

    fn address_mail(&self, to: &str, user: &User, locale: Locale) -> Option<Mail> {
        let body = match &user.email {
            Some(email) => text!(
                "Your account now uses {email}. If that was not you, tell your administrator at once.",
                email = email
            ),
            None if self.tenant.has_mail_server() => {
                text!(
                    "This address was removed from your account. If that was not you, tell your administrator at once."
                )
            }
            None => return None,
        };
        let subject = text!("Your address at {name} has changed", name = self.tenant.settings().name);
        let kind = if user.email.is_some() { MailKind::AddressChanged } else { MailKind::AddressRemoved };
        Some(queue::compose_mail(&self.tenant, kind, to, locale, &subject, &[body]))
    }

    fn sign_in_mail(&self, to: &str, events: &[NewEvent], locale: Locale) -> Option<Mail> {
        let mut paragraphs = Vec::new();
        for event in events {
            if let Event::CredentialRemoved { instance } = &event.event
                && is_unlinked(instance, events)
            {
                continue;
            }
            paragraphs.extend(self.describe(&event.event, locale));
        }
        if paragraphs.is_empty() {
            return None;
        }

        paragraphs.push(text!("If that was not you, tell your administrator at once."));
        paragraphs.push(Text::link(self.tenant.url("/account")));
        let subject = text!("How you sign in to {name} has changed", name = self.tenant.settings().name);
        Some(queue::compose_mail(&self.tenant, MailKind::SignInChanged, to, locale, &subject, &paragraphs))
    }

    /// The sentence for an event that changes how someone signs in. Without a mail server there is none.
    fn describe(&self, event: &Event, locale: Locale) -> Option<Text> {
        if !self.tenant.has_mail_server() {
            return None;
        }
        let name = |instance: &InstanceId| self.name_of_way_in(instance, locale);

        let sentence = match event {
            Event::PasswordChanged
            | Event::TemporaryPasswordSet
            | Event::PasswordReset
            | Event::UserRecovered { .. } => {
                text!("Your password was changed.")
            }
            Event::EnrolmentCodeIssued => text!("A code was issued with which your second step can be replaced."),
            Event::IdentityLinked { instance } => {
                text!("This way to sign in was set up: {provider}", provider = name(instance)?)
            }
            Event::IdentityUnlinked { instance } | Event::CredentialRemoved { instance } => {
                text!("This way to sign in was removed: {provider}", provider = name(instance)?)
            }
            Event::IdentityUpdated { instance, blocked: true } => {
                text!("This way to sign in was blocked: {provider}", provider = name(instance)?)
            }
            Event::IdentityUpdated { instance, blocked: false } => {
                text!("This way to sign in was unblocked: {provider}", provider = name(instance)?)
            }
            _ => return None,
        };
        Some(sentence)
    }

    /// None for an instance that only connects a tracker.
    fn name_of_way_in(&self, instance: &InstanceId, locale: Locale) -> Option<String> {
        let Some(record) = self.tenant.setup.instances.get(instance.as_str()) else {
            return Some(instance.to_string());
        };
        if let Some(plugin) = self.tenant.core.plugins.get(&record.plugin)
            && !plugin.manifest.can(Ability::SignIn)
            && !plugin.manifest.can(Ability::SecondFactor)
        {
            return None;
        }
        Some(self.tenant.provider_name(locale, record.display_name()))
    }
}

/// Whether the account had no way to sign in before, as when an invitation is accepted.
fn is_first_credential(account: &Account, events: &[NewEvent], new_identities: &[IdentityId]) -> bool {
    let lost_one = events.iter().any(|event| matches!(event.event, Event::IdentityUnlinked { .. }));
    !lost_one && account.identities.iter().all(|identity| new_identities.contains(&identity.id))
}

fn is_unlinked(wanted: &InstanceId, events: &[NewEvent]) -> bool {
    events.iter().any(|event| matches!(&event.event, Event::IdentityUnlinked { instance } if instance == wanted))
}

/// A mail that cannot be sealed fails the transaction. The cause has been logged.
fn as_store_error(error: crate::Error) -> mortise_store::Error {
    mortise_store::Error::Corrupt(serde::ser::Error::custom(error))
}
