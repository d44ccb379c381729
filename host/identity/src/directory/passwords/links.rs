//! Mails the links at which a user chooses a password.

use mortise_model::{Invalid, Locale, Span, User, UserId};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use crate::crypto::digest;
use crate::directory::managed;
use crate::mail::MailKind;
use crate::messages::Text;
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Result, Tenant, queue, text};

/// For how long after its expiry a link still leads back to its sign-in.
const CONTEXT_GRACE: Span = Span::days(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LinkPurpose {
    Reset,
    Invitation,
}

/// The sign-in from which a link was asked for, and to which its page leads back.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct LinkContext {
    /// Sealed for the browser that asked, and of no use in another.
    pub request: Option<String>,
    /// The language that the app asked for.
    pub locale: Option<Locale>,
}

/// A ticket of its own, which names no user, so that it outlasts the link and the change of the password.
impl Ticketed for LinkContext {
    const KIND: &'static str = "password_link_context";
}

impl LinkContext {
    pub(crate) async fn of_link(tenant: &Tenant, token: &str) -> Result<Self> {
        let ticket = tickets::find::<Self>(tenant, &digest(&context_token(token))).await?;
        Ok(ticket.map(|ticket| ticket.value).unwrap_or_default())
    }
}

fn context_token(link_token: &str) -> String {
    format!("context {link_token}")
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PasswordLink {
    pub(crate) purpose: LinkPurpose,
    /// Where the link was sent. It works only while this is the user's address.
    pub(crate) email: String,
}

impl Ticketed for PasswordLink {
    const KIND: &'static str = "password_link";
}

/// An invitation must not overwrite a password that its user has got in another way.
pub(crate) async fn withdraw_links(tx: &mut Tx, user: &UserId) -> Result<()> {
    Ok(tx.delete_tickets_of_kind(user, PasswordLink::KIND).await?)
}

pub async fn mail_link(tenant: &Tenant, tx: &mut Tx, user: &User, purpose: LinkPurpose, locale: Locale) -> Result<()> {
    mail_link_in_context(tenant, tx, user, purpose, locale, LinkContext::default()).await
}

pub(crate) async fn mail_link_in_context(
    tenant: &Tenant,
    tx: &mut Tx,
    user: &User,
    purpose: LinkPurpose,
    locale: Locale,
    context: LinkContext,
) -> Result<()> {
    if let Some(instance) = managed::instance_of_user(tenant, tx, &user.id).await? {
        return Err(managed::refusal(tenant, &instance));
    }
    let email = user.email.as_ref().ok_or_else(|| Invalid::new("email", "is needed to send mail"))?;
    mail_link_to(tenant, tx, email, Some(&user.id), purpose, locale, context).await
}

/// Without a user, the link is for someone who has yet to move in.
pub(crate) async fn mail_link_to(
    tenant: &Tenant,
    tx: &mut Tx,
    email: &str,
    user: Option<&UserId>,
    purpose: LinkPurpose,
    locale: Locale,
    context: LinkContext,
) -> Result<()> {
    let settings = tenant.settings();

    let lifetime = match purpose {
        LinkPurpose::Reset => settings.lifetimes.reset,
        LinkPurpose::Invitation => settings.lifetimes.invitation,
    };
    let ticket = PasswordLink { purpose, email: email.to_owned() };
    let expires_at = tenant.now() + lifetime;
    let token = tickets::issue(tenant, tx, ticket, user, expires_at).await?;
    if context.request.is_some() || context.locale.is_some() {
        let mut kept = Ticket::new(&context_token(&token), context, expires_at + CONTEXT_GRACE);
        tickets::save(tenant, tx, &mut kept).await?;
    }

    let mail = match purpose {
        LinkPurpose::Reset => {
            let link = tenant.link(&settings.app.reset_password_url, "/reset-password", &[("token", &token)])?;
            let subject = text!("Reset your password for {name}", name = settings.name);
            let body = text!(
                "Choose a new password within {minutes} minutes at this link. If you did not ask for it, ignore this mail.",
                minutes = queue::minutes(lifetime)
            );
            queue::compose_mail(tenant, MailKind::ResetPassword, email, locale, &subject, &[body, Text::link(link)])
        }
        LinkPurpose::Invitation => {
            let link = tenant.link(&settings.app.set_password_url, "/set-password", &[("token", &token)])?;
            let subject = text!("You are invited to {name}", name = settings.name);
            let body = text!("An account has been made for you. Choose your password at this link.");
            queue::compose_mail(tenant, MailKind::Invitation, email, locale, &subject, &[body, Text::link(link)])
        }
    };
    queue::send_mail(tenant, tx, mail, user).await
}
