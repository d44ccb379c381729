//! Managing SCIM tokens.
//!
//! A tenant's token names groups, vouches for addresses and chooses who signs in to its accounts, so only an admin makes
//! one. An organization's admins make tokens that stay within the organization.

use mortise_identity::crypto::{digest, new_id, random_token};
use mortise_identity::identities::scim as sign_in;
use mortise_identity::{Caller, Error, ErrorKind, Result, Tenant};
use mortise_model::{
    Event, InstanceId, Invalid, Listing, OrganizationId, Origin, Page, ScimMatch, ScimToken, check_text,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Admin, OrganizationAdmin};

const PREFIX: &str = "scim_";
const MAX_NAME_CHARS: usize = 200;
const MAX_PER_ORGANIZATION: usize = 20;
const BATCH_SIZE: i64 = 500;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewScimToken {
    pub name: String,
    /// The organization whose members it makes.
    #[schema(value_type = Option<String>)]
    pub organization: Option<OrganizationId>,
    /// The instance through which its people sign in.
    #[schema(value_type = Option<String>)]
    pub instance: Option<InstanceId>,
    pub match_by: Option<ScimMatch>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ScimTokenChange {
    pub name: Option<String>,
    /// Only for a token that has none, or whose instance has been deleted.
    #[schema(value_type = Option<String>)]
    pub instance: Option<InstanceId>,
    pub match_by: Option<ScimMatch>,
}

#[derive(Serialize, ToSchema)]
pub struct IssuedScimToken {
    #[serde(flatten)]
    pub details: ScimToken,
    /// It is not shown again.
    pub token: String,
}

/// A caller who may manage the SCIM tokens of a tenant, or of one organization. Holding one is the proof.
pub struct ScimTokens {
    pub(super) tenant: Tenant,
    pub(super) caller: Caller,
    organization: Option<OrganizationId>,
}

impl Admin {
    /// All the tenant's tokens, those of its organizations too.
    pub fn scim_tokens(&self) -> Result<ScimTokens> {
        self.caller.require_admin()?;
        Ok(ScimTokens { tenant: self.tenant.clone(), caller: self.caller.clone(), organization: None })
    }
}

impl OrganizationAdmin {
    pub fn scim_tokens(&self) -> ScimTokens {
        ScimTokens {
            tenant: self.tenant().clone(),
            caller: self.caller().clone(),
            organization: Some(self.id().clone()),
        }
    }
}

impl ScimTokens {
    pub async fn list(&self, listing: &Listing) -> Result<Page<ScimToken>> {
        let wanted = listing.to_fetch()?;
        let is_match = |token: &ScimToken| listing.matches(&token.id, Some(token.name.as_str()));
        let mut reader = self.tenant.read();
        let mut found = Vec::new();
        if let Some(organization) = &self.organization {
            found = reader.scim_tokens_of(organization).await?;
            found.retain(|token| token.id > listing.cursor && is_match(token));
        } else {
            let mut after = listing.cursor.clone();
            while (found.len() as i64) < wanted {
                let mut batch = reader.scim_tokens(&after, BATCH_SIZE).await?;
                let Some(last) = batch.last() else { break };
                after = last.id.clone();
                batch.retain(is_match);
                found.append(&mut batch);
            }
        }
        Ok(listing.page(found, |token| token.id.clone())?)
    }

    pub async fn get(&self, id: &str) -> Result<ScimToken> {
        match self.tenant.read().scim_token(id).await? {
            Some(token) if self.is_own(&token) => Ok(token),
            _ => Err(Error::not_found("SCIM token")),
        }
    }

    /// The token that was made with this secret, for a page that shows it after a redirect.
    pub async fn with_secret(&self, secret: &str) -> Result<Option<IssuedScimToken>> {
        let token = format!("{PREFIX}{secret}");
        match self.tenant.read().scim_token_by_digest(&digest(&token)).await? {
            Some(details) if self.is_own(&details) => Ok(Some(IssuedScimToken { details, token })),
            _ => Ok(None),
        }
    }

    pub async fn create(&self, new: NewScimToken) -> Result<IssuedScimToken> {
        self.create_with_secret(new, &random_token()?).await
    }

    /// `secret` must be as hard to guess as a random token.
    pub async fn create_with_secret(&self, new: NewScimToken, secret: &str) -> Result<IssuedScimToken> {
        let now = self.tenant.now();
        let details = ScimToken {
            id: new_id(now)?,
            name: new.name,
            organization: new.organization.or_else(|| self.organization.clone()),
            instance: new.instance,
            match_by: new.match_by.unwrap_or_default(),
            revoked: false,
            created_at: now,
            issued_at: now,
            last_used_at: None,
        };
        Invalid::unless(self.is_own(&details), "organization", "must be the one that you manage")?;
        check_text("name", &details.name, MAX_NAME_CHARS)?;
        sign_in::prepare(&self.tenant, &details).await?;

        let token = format!("{PREFIX}{secret}");
        let mut tx = self.tenant.write().await?;
        if let Some(organization) = &details.organization {
            Invalid::unless(tx.lock_organization(organization).await?, "organization", "does not exist")?;
            if tx.scim_tokens_of(organization).await?.len() >= MAX_PER_ORGANIZATION {
                let text = format!("An organization can have at most {MAX_PER_ORGANIZATION} SCIM tokens.");
                return Err(ErrorKind::Conflict.because(text));
            }
        }
        tx.insert_scim_token(&details, &digest(&token)).await?;
        let event =
            Event::ScimTokenCreated { scim_token: details.id.clone(), organization: details.organization.clone() };
        tx.record(event.by(self.origin()));
        tx.commit().await?;
        Ok(IssuedScimToken { details, token })
    }

    pub async fn change(&self, id: &str, change: ScimTokenChange) -> Result<ScimToken> {
        let old = self.get(id).await?;
        let names_instance = change.instance.is_some();
        let is_linked = old.instance.as_ref().is_some_and(|id| self.tenant.setup.instances.contains(id.as_str()));
        if names_instance && is_linked && change.instance != old.instance {
            return Err(Invalid::new("instance", "cannot be changed, since the token's users are linked to it").into());
        }
        let token = ScimToken {
            name: change.name.unwrap_or_else(|| old.name.clone()),
            instance: change.instance.or_else(|| old.instance.clone()),
            match_by: change.match_by.unwrap_or(old.match_by),
            ..old.clone()
        };
        check_text("name", &token.name, MAX_NAME_CHARS)?;
        if names_instance {
            sign_in::prepare(&self.tenant, &token).await?;
        }

        let mut tx = self.tenant.write().await?;
        tx.update_scim_token(&token).await?;
        let changes = crate::changes::of_plain(&old, &token);
        tx.record(Event::ScimTokenUpdated { scim_token: token.id.clone() }.by(self.origin()).with_changes(changes));
        tx.commit().await?;
        if names_instance {
            Box::pin(self.link_users(&token)).await?;
        }
        Ok(token)
    }

    /// The old secret stops working at once. The token keeps all that it holds.
    pub async fn rotate(&self, id: &str) -> Result<IssuedScimToken> {
        self.rotate_with_secret(id, &random_token()?).await
    }

    pub async fn rotate_with_secret(&self, id: &str, secret: &str) -> Result<IssuedScimToken> {
        self.get(id).await?;
        let token = format!("{PREFIX}{secret}");
        let mut tx = self.tenant.write().await?;
        tx.rotate_scim_token(id, &digest(&token), self.tenant.now()).await?;
        tx.record(Event::ScimTokenRotated { scim_token: id.to_owned() }.by(self.origin()));
        tx.commit().await?;
        Ok(IssuedScimToken { details: self.get(id).await?, token })
    }

    /// Its users and groups stay as they are.
    pub async fn revoke(&self, id: &str) -> Result<()> {
        let token = self.get(id).await?;
        let mut tx = self.tenant.write().await?;
        if !token.revoked {
            tx.revoke_scim_token(id).await?;
            tx.record(Event::ScimTokenRevoked { scim_token: token.id }.by(self.origin()));
        }
        tx.delete_spent_scim_token(id).await?;
        Ok(tx.commit().await?)
    }

    pub(super) fn origin(&self) -> Origin {
        Origin::from(&self.caller)
    }

    fn is_own(&self, token: &ScimToken) -> bool {
        self.organization.is_none() || token.organization == self.organization
    }
}
