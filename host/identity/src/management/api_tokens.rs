//! The tokens with which integrations call the issue routes.

use std::collections::BTreeMap;

use mortise_model::sync::{Access, ApiToken};
use mortise_model::{Invalid, Timestamp, check_text};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Listing, Page};
use crate::crypto::{digest, new_id, random_token};
use crate::{Caller, Error, Result, Tenant};

/// Tells an API token from an access token, for this server and for secret scanners.
pub(super) const TOKEN_PREFIX: &str = "mortise_api_";

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewApiToken {
    pub name: String,
    /// What it may do, by trackable.
    pub trackables: BTreeMap<String, Access>,
    pub expires_at: Option<Timestamp>,
}

#[derive(Serialize, ToSchema)]
pub struct IssuedApiToken {
    #[serde(flatten)]
    pub details: ApiToken,
    /// Shown only this once.
    pub token: String,
}

impl Tenant {
    pub async fn list_api_tokens(&self, caller: &Caller, listing: &Listing) -> Result<Page<ApiToken>> {
        caller.require_admin()?;
        let all = self.read().api_tokens().await?;
        listing.page_of_list(all, |one| (one.id.as_str(), Some(one.name.as_str())))
    }

    pub async fn create_api_token(&self, caller: &Caller, new: NewApiToken) -> Result<IssuedApiToken> {
        caller.require_admin()?;
        let (NewApiToken { name, trackables, expires_at }, now) = (new, self.now());
        check_text("name", &name, 200)?;
        Invalid::unless(!trackables.is_empty(), "trackables", "must name at least one")?;
        Invalid::unless(expires_at.is_none_or(|at| at > now), "expires_at", "must be in the future")?;
        let (mut tx, _) = self.begin_management().await?;
        for id in trackables.keys() {
            let is_known = tx.trackable(id).await?.is_some();
            Invalid::unless(is_known, "trackables", &format!("names {id:?}, which does not exist"))?;
        }
        let details = ApiToken { id: new_id(now)?, name, trackables, created_at: now, expires_at };
        let token = format!("{TOKEN_PREFIX}{}", random_token()?);
        tx.insert_api_token(&details, &digest(&token)).await?;
        tx.record(self.act("api_token.created", caller).with("api_token", &*details.id));
        tx.commit().await?;
        Ok(IssuedApiToken { details, token })
    }

    pub async fn delete_api_token(&self, caller: &Caller, id: &str) -> Result<()> {
        caller.require_admin()?;
        let mut tx = self.write().await?;
        if !tx.delete_api_token(id).await? {
            return Err(Error::not_found("API token"));
        }
        tx.record(self.act("api_token.revoked", caller).with("api_token", id));
        Ok(tx.commit().await?)
    }
}
