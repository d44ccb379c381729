//! The refresh token grant (RFC 6749 §6).

use mortise_model::{GrantHolder, GrantType};

use super::{Progress, registration};
use crate::setup::ClientRecord;
use crate::tokens::{self, RefreshRequest};
use crate::{Result, Tenant, Visitor};

/// A request that loses the race for a token reads it once more, and then finds it spent.
const TRIES: usize = 2;

/// Ends in a challenge only for a grant whose registration has just been completed.
pub async fn refresh(
    tenant: &Tenant,
    client: &ClientRecord,
    request: &RefreshRequest<'_>,
    visitor: &Visitor,
) -> Result<Progress> {
    client.require_grant(GrantType::RefreshToken)?;

    for _ in 0..TRIES {
        let stored = tokens::live_refresh_token(tenant, &client.id, request.token).await?;
        let successor = tokens::successor_of(tenant, request.token);
        if stored.spent_at.is_some() {
            tokens::allow_retry(tenant, &stored, &successor, request.retry_window, visitor).await?;
        }

        let progress = match &stored.grant.holder {
            GrantHolder::Session(session) => {
                tokens::rotate(tenant, client, &stored, session, request, successor, visitor)
                    .await?
                    .map(Progress::tokens)
            }
            GrantHolder::Registration(_) if request.switches(&stored.grant) => return Err(tokens::invalid_grant()),
            GrantHolder::Registration(_) => {
                Box::pin(registration::refresh(tenant, client, &stored, request.token, successor, visitor)).await?
            }
        };
        if let Some(progress) = progress {
            return Ok(progress);
        }
    }
    Err(tokens::invalid_grant())
}
