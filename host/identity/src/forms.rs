//! What the pages remember about their forms: which have been acted on, and which wait for a sign-in.

use std::time::Duration;

use mortise_model::{Digest, Span, UserId};
use serde::{Deserialize, Serialize};

use crate::crypto::digest;
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Caller, Error, ErrorKind, Result, Tenant, Visitor, directory, text};

const DRAFT_LIFETIME: Span = Span::hours(1);
/// Longer than a draft's, so that a draft cannot be acted on twice.
const OUTCOME_LIFETIME: Span = Span::hours(2);
/// After this a form can be sent again although the node that took it has not finished, as when it has crashed.
const CLAIM_LIFETIME: Span = Span::minutes(5);
/// A repeat waits 30 seconds for the first submission.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const MAX_POLLS: u32 = 300;
const MAX_CLAIM_TRIES: u32 = 20;

/// It names no user, because it must outlast the change of a password and the erasure of an account.
#[derive(Serialize, Deserialize)]
struct Receipt {
    /// Where the browser was sent. None while the submission is being acted on.
    location: Option<String>,
}

impl Ticketed for Receipt {
    const KIND: &'static str = "form_receipt";
}

/// The right to act on a submission. Of all requests with one key, on any node, one holds it at a time.
pub struct Claim(Ticket<Receipt>);

pub enum Turn {
    First(Claim),
    /// With the location that the first submission led to.
    Repeat(String),
}

/// Where an earlier submission with this key led, if it succeeded. Waits for one that is still being acted on.
pub async fn outcome_of(tenant: &Tenant, key: &Digest) -> Result<Option<String>> {
    for _ in 0..MAX_POLLS {
        let Some(ticket) = tickets::find::<Receipt>(tenant, &digest(&key.0)).await? else { return Ok(None) };
        if ticket.value.location.is_some() {
            return Ok(ticket.value.location);
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
    Err(still_running())
}

pub async fn claim(tenant: &Tenant, key: &Digest) -> Result<Turn> {
    for _ in 0..MAX_CLAIM_TRIES {
        let mut ticket = Ticket::new(&key.0, Receipt { location: None }, tenant.now() + CLAIM_LIFETIME);
        let mut tx = tenant.write().await?;
        let is_first = tickets::save(tenant, &mut tx, &mut ticket).await?;
        tx.commit().await?;

        if is_first {
            return Ok(Turn::First(Claim(ticket)));
        }
        if let Some(location) = outcome_of(tenant, key).await? {
            return Ok(Turn::Repeat(location));
        }
    }
    Err(still_running())
}

impl Claim {
    /// Repeats are sent to `location` from now on.
    pub async fn succeed(self, tenant: &Tenant, location: String) -> Result<()> {
        let Self(mut ticket) = self;
        ticket.value.location = Some(location);
        ticket.expires_at = tenant.now() + OUTCOME_LIFETIME;

        let mut tx = tenant.write().await?;
        tickets::save(tenant, &mut tx, &mut ticket).await?;
        Ok(tx.commit().await?)
    }

    /// The submission was refused, so it may be tried again.
    pub async fn release(self, tenant: &Tenant) -> Result<()> {
        let mut tx = tenant.write().await?;
        tickets::spend(tenant, &mut tx, &self.0).await?;
        Ok(tx.commit().await?)
    }
}

fn still_running() -> Error {
    ErrorKind::Unavailable.because(text!("This form is still being processed. Reload the page in a moment."))
}

/// A form that waits for its author to sign in.
#[derive(Serialize, Deserialize)]
pub struct Draft {
    /// The page that it was sent to.
    pub path: String,
    /// Without passwords and other secrets.
    pub fields: Vec<(String, String)>,
}

/// It goes on only in the browser that sent it. Otherwise whoever had found an old page of its author could write a
/// draft, and have it sent by a link.
#[derive(Serialize, Deserialize)]
struct BoundDraft {
    draft: Draft,
    /// The digests of the browser's keys.
    browser: Vec<Digest>,
}

impl Ticketed for BoundDraft {
    const KIND: &'static str = "form_draft";
}

/// Stores a draft, and returns its token. None if its author no longer exists.
pub async fn keep_draft(tenant: &Tenant, author: &UserId, visitor: &Visitor, draft: Draft) -> Result<Option<String>> {
    if directory::find_account(tenant, author).await?.is_none() {
        return Ok(None);
    }
    let bound = BoundDraft { draft, browser: visitor.browser_keys.iter().map(|key| digest(key)).collect() };

    let mut tx = tenant.write().await?;
    let token = tickets::issue(tenant, &mut tx, bound, Some(author), tenant.now() + DRAFT_LIFETIME).await?;
    tx.commit().await?;
    Ok(Some(token))
}

/// None if the draft has expired, or is another user's or another browser's.
pub async fn find_draft(tenant: &Tenant, caller: &Caller, token: &str) -> Result<Option<Draft>> {
    let Some(ticket) = tickets::find::<BoundDraft>(tenant, &digest(token)).await? else { return Ok(None) };
    if ticket.user_id.as_ref() != Some(caller.user_id()?) {
        return Ok(None);
    }
    let BoundDraft { draft, browser } = ticket.value;
    if !caller.visitor.browser_keys.iter().any(|key| browser.contains(&digest(key))) {
        return Ok(None);
    }
    Ok(Some(draft))
}
