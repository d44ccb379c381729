//! Browsers in which a user has given their second factor, and has asked not to be asked for it again.
//!
//! Being remembered is no factor. It never enters a session, so nothing that needs a second factor is met by it.

use mortise_model::{Digest, HookId, Settings, Span, Timestamp, UserId};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use crate::crypto::{digest, encode};
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Caller, Result, Tenant, Visitor};

/// The checkbox on the form of a second factor.
pub const FIELD: &str = "mortise_remember";

/// The cookie holds a token for each user who shares the browser, newest first.
const MAX_TOKENS: usize = 5;
const SEPARATOR: &str = ".";

#[derive(Serialize, Deserialize)]
pub struct RememberedDevice {
    pub user_agent: Option<String>,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    /// The hooks with `clients` that have let the user in from it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub known_to: Vec<HookId>,
}

impl Ticketed for RememberedDevice {
    const KIND: &'static str = "remembered-device";
}

impl RememberedDevice {
    /// A node that had not yet heard of a shorter time may have stored it with the longer one.
    fn is_within(&self, lifetime: Span) -> bool {
        self.created_at.until(self.expires_at) <= lifetime
    }
}

/// The token by which an attempt remembers its browser. It is derived, so that a repeat of the form can set the cookie
/// too, although only its digest is stored.
fn token_of_attempt(tenant: &Tenant, attempt_token: &str, visitor: &Visitor) -> Option<String> {
    let browser_key = visitor.browser_keys.first()?;
    let input = format!("{attempt_token} {browser_key}");
    Some(encode(tenant.core.master_key.derive("remembered device", input.as_bytes())))
}

fn tokens_of(visitor: &Visitor) -> Vec<&str> {
    match &visitor.remember_cookie {
        Some(cookie) => cookie.split(SEPARATOR).take(MAX_TOKENS).collect(),
        None => Vec::new(),
    }
}

fn alias_of(user: &UserId) -> Digest {
    digest(user.as_str())
}

/// The browser's cookie with this attempt's token added, and its lifetime. The token is worth nothing until the
/// attempt has passed its second factor.
pub fn cookie(tenant: &Tenant, attempt_token: &str, visitor: &Visitor) -> Option<(String, Span)> {
    let lifetime = tenant.settings().sessions.remember_device?;
    let newest = token_of_attempt(tenant, attempt_token, visitor)?;

    let mut tokens = tokens_of(visitor);
    tokens.retain(|token| *token != newest.as_str());
    tokens.insert(0, newest.as_str());
    tokens.truncate(MAX_TOKENS);
    Some((tokens.join(SEPARATOR), lifetime))
}

/// Remembers the browser of an attempt in which the user has just given their second factor.
pub(crate) async fn remember(
    tenant: &Tenant,
    tx: &mut Tx,
    user: &UserId,
    attempt_token: &str,
    visitor: &Visitor,
) -> Result<()> {
    let Some(lifetime) = tenant.settings().sessions.remember_device else { return Ok(()) };
    let Some(token) = token_of_attempt(tenant, attempt_token, visitor) else { return Ok(()) };

    let created_at = tenant.now();
    let expires_at = created_at + lifetime;
    let user_agent = visitor.device.user_agent.clone();
    let device = RememberedDevice { user_agent, created_at, expires_at, known_to: Vec::new() };
    let mut ticket = Ticket::new(&token, device, expires_at);
    ticket.user_id = Some(user.clone());
    ticket.alias = Some(alias_of(user));
    tickets::save(tenant, tx, &mut ticket).await?;
    Ok(())
}

/// Whether the visitor's browser is remembered for this user.
pub(crate) async fn is_remembered(tenant: &Tenant, user: &UserId, visitor: &Visitor) -> Result<bool> {
    Ok(find(tenant, user, visitor).await?.is_some())
}

/// The visitor's browser, if it is remembered for this user.
pub(crate) async fn find(tenant: &Tenant, user: &UserId, visitor: &Visitor) -> Result<Option<RememberedDevice>> {
    let Some(lifetime) = tenant.settings().sessions.remember_device else { return Ok(None) };
    for token in tokens_of(visitor) {
        let Some(ticket) = tickets::find::<RememberedDevice>(tenant, &digest(token)).await? else { continue };
        if ticket.user_id.as_ref() == Some(user) && ticket.value.is_within(lifetime) {
            return Ok(Some(ticket.value));
        }
    }
    Ok(None)
}

/// Notes that these hooks have let the user in from the visitor's browser, if that is remembered.
pub(crate) async fn make_known_to(
    tenant: &Tenant,
    tx: &mut Tx,
    user: &UserId,
    attempt_token: &str,
    visitor: &Visitor,
    hooks: &[HookId],
) -> Result<()> {
    if tenant.settings().sessions.remember_device.is_none() {
        return Ok(());
    }
    // The cookie lacks this attempt's token if the second factor came with this very request.
    let newest = token_of_attempt(tenant, attempt_token, visitor);
    let mut tokens = tokens_of(visitor);
    tokens.extend(newest.as_deref());

    for token in tokens {
        let Some(mut ticket) = tickets::find_in::<RememberedDevice>(tenant, tx, &digest(token)).await? else {
            continue;
        };
        let mut new_hooks = hooks.to_vec();
        new_hooks.retain(|hook| !ticket.value.known_to.contains(hook));
        if ticket.user_id.as_ref() == Some(user) && !new_hooks.is_empty() {
            ticket.value.known_to.extend(new_hooks);
            tickets::save(tenant, tx, &mut ticket).await?;
        }
    }
    Ok(())
}

/// The caller's remembered devices, newest first.
pub async fn list_own(tenant: &Tenant, caller: &Caller) -> Result<Vec<RememberedDevice>> {
    let Some(lifetime) = tenant.settings().sessions.remember_device else { return Ok(Vec::new()) };
    let alias = alias_of(caller.user_id()?);
    let found = tickets::find_by_alias::<RememberedDevice>(tenant, &alias).await?;
    Ok(found.into_iter().map(|ticket| ticket.value).filter(|device| device.is_within(lifetime)).collect())
}

pub async fn forget_own(tenant: &Tenant, caller: &Caller) -> Result<()> {
    let user = caller.user_id()?;
    let mut tx = tenant.write().await?;
    forget(&mut tx, user).await?;
    Ok(tx.commit().await?)
}

/// Forgets all of a user's devices. A new password and disabling do so too, as they delete all the user's tickets.
pub async fn forget(tx: &mut Tx, user: &UserId) -> Result<()> {
    Ok(tx.delete_tickets_of_kind(user, RememberedDevice::KIND).await?)
}

/// Forgets everyone's devices if the time is shortened or taken away, so that none comes back with a longer one.
pub async fn forget_if_shortened(tx: &mut Tx, old: &Settings, new: &Settings) -> Result<()> {
    let old_lifetime = old.sessions.remember_device.unwrap_or(Span::ZERO);
    let new_lifetime = new.sessions.remember_device.unwrap_or(Span::ZERO);
    if new_lifetime < old_lifetime {
        tx.delete_all_tickets_of_kind(RememberedDevice::KIND).await?;
    }
    Ok(())
}
