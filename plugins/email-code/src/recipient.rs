//! Where a code goes, and whom it signs in.

use mortise_sdk::prelude::*;
use mortise_sdk::{Credential, accounts, random};

/// Holds the address that was last proved here.
const CREDENTIAL_ID: &str = "email";

#[derive(Clone, Serialize, Deserialize)]
pub struct Recipient {
    /// As it was typed, since the account's own spelling would show that there is an account.
    pub address: String,
    /// None if nobody signs in with this address. All then goes on as usual, but with no mail and no right code.
    pub subject: Option<String>,
}

impl Recipient {
    /// Someone who is not known yet. To register with the address of an account is to sign in to it.
    pub fn typed(address: &str, purpose: Purpose) -> Result<Self> {
        // `resolve` folds more than case, and a lookalike may be someone else's mailbox.
        let is_theirs =
            |subject: &String| trusted_address(subject).is_some_and(|own| own.eq_ignore_ascii_case(address));
        let subject = match accounts::resolve(address).filter(is_theirs) {
            None if purpose == Purpose::Register => Some(random::token()?),
            found => found,
        };
        Ok(Self { address: address.to_owned(), subject })
    }

    /// A signed-in user. Their address need not be verified, since the code will prove it.
    pub fn enrolling(step: &Step) -> Result<Option<Self>> {
        let subject = Some(step.subject_or_new()?);
        Ok(step.user.as_ref().and_then(|user| user.email.clone()).map(|address| Self { address, subject }))
    }

    /// A known user who has an identity here.
    pub fn enrolled(subject: &str) -> Option<Self> {
        trusted_address(subject).map(|address| Self { address, subject: Some(subject.to_owned()) })
    }

    /// The address to put on the mail: for an account its own, as a server may mind the case (RFC 5321 §2.4).
    pub fn mailbox(&self) -> Option<String> {
        match accounts::get_profile(self.subject.as_deref()?) {
            // A code is worthless once the account has moved to another address.
            Some(user) => user.email.filter(|own| own.eq_ignore_ascii_case(&self.address)),
            None => Some(self.address.clone()),
        }
    }

    /// The outcome for the right code.
    pub fn proof(&self) -> Result<Option<Authenticated>> {
        let (Some(subject), Some(address)) = (&self.subject, self.mailbox()) else { return Ok(None) };
        let profile = Profile { email: Some(address.clone()), email_verified: true, ..Profile::default() };
        let proof = Authenticated::new(subject).profile(profile).amr("email");
        let credential = credential_of(subject).unwrap_or_else(|| Credential::new(CREDENTIAL_ID, "Mailed code"));
        Ok(Some(if holds(&credential, &address) { proof } else { proof.change(credential.put(&address)?) }))
    }
}

/// The user's address, unless it is unproved: a mistyped one would hand the account to a stranger.
fn trusted_address(subject: &str) -> Option<String> {
    let user = accounts::get_profile(subject)?;
    let address = user.email?;
    let is_proved =
        user.email_verified || credential_of(subject).is_some_and(|credential| holds(&credential, &address));
    is_proved.then_some(address)
}

fn credential_of(subject: &str) -> Option<Credential> {
    accounts::credentials(subject).into_iter().find(|credential| credential.id == CREDENTIAL_ID)
}

fn holds(credential: &Credential, address: &str) -> bool {
    credential.read::<String>().is_ok_and(|proved| proved == address)
}

/// Whether this is one plain address (RFC 5322 §3.4.1), with nothing that a mail header would read as more.
pub fn is_address(text: &str) -> bool {
    let is_dotted = |part: &str, extra: &str| {
        part.split('.').all(|word| !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || extra.contains(c)))
    };
    let Some((local, domain)) = text.split_once('@') else { return false };
    text.len() <= 254 && is_dotted(local, "!#$%&'*+-/=?^_`{|}~") && is_dotted(domain, "-")
}
