//! The mailed codes that confirm an email address.

use mortise_model::{Digest, Locale, Timestamp, UserId, login_key};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use crate::crypto::{constant_time_eq, random_code, random_token};
use crate::mail::{Mail, MailKind};
use crate::messages::Text;
use crate::{Error, ErrorKind, Result, Tenant, queue, text};

const DIGITS: &[u8] = b"0123456789";
const CODE_LENGTH: usize = 6;
const MAX_GUESSES: i64 = 5;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct MailedCode {
    pub(crate) email: String,
    /// None if the address is another account's. Its owner has been told so instead, and no guess is right.
    code: Option<String>,
    /// Names the count of guesses.
    id: String,
    pub(crate) expires_at: Timestamp,
}

/// Whether the mail also has a link that enters the code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CodeLink {
    Included,
    Omitted,
}

pub(crate) fn wrong_code() -> Error {
    ErrorKind::InvalidCode.because(text!("That code is wrong, or no longer valid.")).in_field("code")
}

fn dead_code() -> Error {
    let message = text!("The code has expired or was mistyped too often. Ask for a new one.");
    ErrorKind::InvalidCode.because(message).in_field("code")
}

/// The alias of the tickets that wait for a code at this address.
pub(crate) fn alias_of_address(tenant: &Tenant, email: &str) -> Digest {
    tenant.pseudonym("pending address", &login_key(email))
}

/// Mails a code to an address that `claimant`, or a new user, wants to have. If the address is another account's, the
/// result looks the same and takes as long.
pub(crate) async fn send(
    tenant: &Tenant,
    tx: &mut Tx,
    email: &str,
    claimant: Option<&UserId>,
    locale: Locale,
    link: CodeLink,
) -> Result<MailedCode> {
    let is_free = tx.user_by_email(email).await?.is_none_or(|owner| Some(&owner.id) == claimant);
    let code = random_code(DIGITS, CODE_LENGTH)?;

    let mail = if is_free {
        code_mail(tenant, email, &code, locale, link)?
    } else {
        already_registered_mail(tenant, email, locale)
    };
    queue::send_limited_mail(tenant, tx, "code", mail, claimant).await?;

    Ok(MailedCode {
        email: email.to_owned(),
        code: is_free.then_some(code),
        id: random_token()?,
        expires_at: tenant.now() + tenant.settings().lifetimes.email_code,
    })
}

/// Whether a guess is right.
pub(crate) async fn verify(tenant: &Tenant, mailed: &MailedCode, guess: &str) -> Result<bool> {
    match check(tenant, mailed, guess).await {
        Ok(()) => Ok(true),
        Err(error) if error.kind == ErrorKind::InvalidCode => Ok(false),
        Err(error) => Err(error),
    }
}

/// Fails for a wrong guess, and says so if no further one can be right. A guess is counted before it is compared, so
/// that parallel guesses gain nothing.
pub(crate) async fn check(tenant: &Tenant, mailed: &MailedCode, guess: &str) -> Result<()> {
    let mut tx = tenant.write().await?;
    let (guesses, _) = tx.count(&format!("guesses/{}", mailed.id), 1, tenant.now(), mailed.expires_at).await?;
    tx.commit().await?;

    if guesses > MAX_GUESSES || tenant.now() >= mailed.expires_at {
        return Err(dead_code());
    }
    let guess: String = guess.split_whitespace().collect();
    if let Some(code) = &mailed.code
        && constant_time_eq(code, &guess)
    {
        return Ok(());
    }
    Err(if guesses == MAX_GUESSES { dead_code() } else { wrong_code() })
}

fn code_mail(tenant: &Tenant, email: &str, code: &str, locale: Locale, link: CodeLink) -> Result<Mail> {
    let settings = tenant.settings();
    let subject = text!("Confirm your address for {name}", name = settings.name);
    let mut paragraphs = vec![
        text!("Your code is {code}", code = code),
        text!(
            "It confirms your email address, and works for {minutes} minutes. If you did not ask for it, ignore this mail.",
            minutes = queue::minutes(settings.lifetimes.email_code)
        ),
    ];
    if link == CodeLink::Included {
        let url = tenant.link(&settings.app.verify_email_url, "/verify-email", &[("email", email), ("code", code)])?;
        paragraphs.push(Text::link(url));
    }
    Ok(queue::compose_mail(tenant, MailKind::ConfirmAddress, email, locale, &subject, &paragraphs))
}

fn already_registered_mail(tenant: &Tenant, email: &str, locale: Locale) -> Mail {
    let subject = text!("You already have an account at {name}", name = tenant.settings().name);
    let notice = text!(
        "Someone tried to use this address for a new account, but you have one already. If it was you, sign in or reset your password."
    );
    let link = Text::link(tenant.url("/signin"));
    queue::compose_mail(tenant, MailKind::AlreadyRegistered, email, locale, &subject, &[notice, link])
}
