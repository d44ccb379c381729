//! Where a code goes, and whom it signs in.

use mortise_sdk::prelude::*;
use mortise_sdk::{Credential, accounts, random};

/// The id of the credential that holds the address that was last proved by a code.
const CREDENTIAL_ID: &str = "email";

const MAX_ADDRESS_BYTES: usize = 254;

#[derive(Clone, Serialize, Deserialize)]
pub struct Recipient {
    /// The address as it was typed, since the account's own spelling would show that there is an account.
    pub address: String,
    /// None if nobody signs in with this address. The flow then looks as usual, but nothing is mailed and no code
    /// is accepted.
    pub subject: Option<String>,
}

impl Recipient {
    /// Someone who is not known yet. To register with the address of an account is to sign in to it.
    pub fn typed(address: &str, purpose: Purpose) -> Result<Self> {
        let mut subject = owner_of(address);
        if subject.is_none() && purpose == Purpose::Register {
            subject = Some(random::token()?);
        }
        Ok(Self { address: address.to_owned(), subject })
    }

    /// A signed-in user. Their address need not be verified, since the code will prove it.
    pub fn enrolling(step: &Step) -> Result<Option<Self>> {
        let subject = step.subject_or_new()?;
        let Some(address) = step.user.as_ref().and_then(|user| user.email.clone()) else { return Ok(None) };
        Ok(Some(Self { address, subject: Some(subject) }))
    }

    /// A known user who has an identity here.
    pub fn enrolled(subject: &str) -> Option<Self> {
        let address = trusted_address(subject)?;
        Some(Self { address, subject: Some(subject.to_owned()) })
    }

    /// The address to put on the mail, if one is to be sent. For an account it is the account's own spelling, because
    /// a mail server may distinguish case (RFC 5321 §2.4).
    pub fn mailbox(&self) -> Option<String> {
        let subject = self.subject.as_deref()?;
        let Some(user) = accounts::get_profile(subject) else { return Some(self.address.clone()) };

        // A code must stop working once the account has moved to another address.
        user.email.filter(|own_address| own_address.eq_ignore_ascii_case(&self.address))
    }

    /// The outcome for the right code, or none if this address signs nobody in.
    pub fn proof(&self) -> Result<Option<Authenticated>> {
        let Some(subject) = &self.subject else { return Ok(None) };
        let Some(address) = self.mailbox() else { return Ok(None) };

        let profile = Profile { email: Some(address.clone()), email_verified: true, ..Profile::default() };
        let mut proof = Authenticated::new(subject).profile(profile).amr("email");

        let credential = credential_of(subject).unwrap_or_else(|| Credential::new(CREDENTIAL_ID, "Mailed code"));
        if !holds_address(&credential, &address) {
            proof = proof.change(credential.put(&address)?);
        }
        Ok(Some(proof))
    }
}

/// The subject of the user who has proved that this address is theirs.
fn owner_of(address: &str) -> Option<String> {
    let subject = accounts::resolve(address)?;

    // Compare again: `resolve` normalises more than case, and a lookalike address may be someone else's mailbox.
    let own_address = trusted_address(&subject)?;
    if !own_address.eq_ignore_ascii_case(address) {
        return None;
    }
    Some(subject)
}

/// The user's address, if it is verified or was proved by a code. An unproved address may be mistyped, and a code
/// sent to it would hand the account to a stranger.
fn trusted_address(subject: &str) -> Option<String> {
    let user = accounts::get_profile(subject)?;
    let address = user.email?;
    if user.email_verified {
        return Some(address);
    }

    let credential = credential_of(subject)?;
    if holds_address(&credential, &address) { Some(address) } else { None }
}

fn credential_of(subject: &str) -> Option<Credential> {
    accounts::credentials(subject).into_iter().find(|credential| credential.id == CREDENTIAL_ID)
}

fn holds_address(credential: &Credential, address: &str) -> bool {
    credential.read::<String>().is_ok_and(|proved| proved == address)
}

/// Whether this is one plain address (RFC 5322 §3.4.1), with nothing that a mail header would read as more.
pub fn is_address(text: &str) -> bool {
    let Some((local_part, domain)) = text.split_once('@') else { return false };
    text.len() <= MAX_ADDRESS_BYTES && is_dot_atom(local_part, "!#$%&'*+-/=?^_`{|}~") && is_dot_atom(domain, "-")
}

/// Whether a text is words joined by single dots, each made of letters, digits and these symbols (RFC 5322 §3.2.3).
fn is_dot_atom(text: &str, symbols: &str) -> bool {
    text.split('.').all(|atom| !atom.is_empty() && atom.chars().all(|c| c.is_alphanumeric() || symbols.contains(c)))
}
