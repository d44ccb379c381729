//! Forms of the account page and the console that wait for a sign-in.

use mortise_model::{Digest, Span, UserId};
use serde::{Deserialize, Serialize};

use crate::crypto::{digest, random_token};
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Caller, Result, Tenant, Visitor, directory};

const DRAFT_LIFETIME: Span = Span::hours(1);
/// An old page is enough to write a draft, with no session, so their number must be bounded.
const MAX_DRAFTS_PER_USER: usize = 10;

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

/// Stores a draft, if need be in place of its author's oldest, and returns its token.
/// None if its author no longer exists.
pub async fn keep_draft(tenant: &Tenant, author: &UserId, visitor: &Visitor, draft: Draft) -> Result<Option<String>> {
    if directory::find_account(tenant, author).await?.is_none() {
        return Ok(None);
    }
    let bound = BoundDraft { draft, browser: visitor.browser_keys.iter().map(|key| digest(key)).collect() };
    let alias = digest(author.as_str());
    let newest_first = tickets::find_by_alias::<BoundDraft>(tenant, &alias).await?;

    let token = random_token()?;
    let mut ticket = Ticket::new(&token, bound, tenant.now() + DRAFT_LIFETIME);
    ticket.user_id = Some(author.clone());
    ticket.alias = Some(alias);

    let mut tx = tenant.write().await?;
    for surplus in newest_first.iter().skip(MAX_DRAFTS_PER_USER - 1) {
        tickets::spend(tenant, &mut tx, surplus).await?;
    }
    tickets::save(tenant, &mut tx, &mut ticket).await?;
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
