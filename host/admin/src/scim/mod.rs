//! What a SCIM token may do: see and change the users and groups that it holds, and nothing else.

mod groups;
mod holdings;
mod profile;
mod tokens;
mod users;

use mortise_identity::crypto::digest;
use mortise_identity::setup::Rights;
use mortise_identity::{Caller, Error, ErrorKind, Result, Tenant, Visitor};
use mortise_model::{
    Invalid, JsonObject, Origin, ScimKey, ScimKind, ScimResource, ScimToken, Span, Subject, UserId, check_text,
};
use mortise_store::{Reader, Tx};
pub use tokens::{IssuedScimToken, NewScimToken, ScimTokenChange, ScimTokens};

/// Turns a resource's attributes into its new ones. It runs while the resource is locked.
pub type ScimEdit<'a> = dyn Fn(JsonObject) -> Result<JsonObject> + Sync + 'a;

const MAX_DOCUMENT_BYTES: usize = 32 * 1024;
const MAX_EMAILS: usize = 20;
/// PostgreSQL cannot index a row of more than 2,704 bytes.
const MAX_KEY_BYTES: usize = 2000;

/// The outside system behind a SCIM token. Holding one is the proof.
pub struct ScimSource {
    tenant: Tenant,
    token: ScimToken,
    caller: Caller,
}

impl ScimSource {
    pub async fn authenticate(tenant: Tenant, secret: &str, visitor: Visitor) -> Result<Self> {
        let Some(token) = tenant.read().scim_token_by_digest(&digest(secret)).await? else {
            return Err(ErrorKind::InvalidToken.because("This is no SCIM token, or it has been rotated or revoked."));
        };
        if token.last_used_at.is_none_or(|used| used + Span::minutes(1) <= tenant.now()) {
            let mut tx = tenant.write().await?;
            tx.use_scim_token(&token.id, tenant.now()).await?;
            tx.commit().await?;
        }

        let subject = Subject::Scim(format!("scim/{}", token.id));
        let caller = Caller { subject, client: None, person: None, rights: Rights::default(), visitor, chain: 0 };
        Ok(Self { tenant, token, caller })
    }

    pub fn tenant(&self) -> &Tenant {
        &self.tenant
    }

    /// As the audit log names it.
    pub fn subject(&self) -> &Subject {
        &self.caller.subject
    }

    pub async fn get(&self, kind: ScimKind, id: &str) -> Result<ScimResource> {
        self.held(&mut self.tenant.read(), kind, id).await
    }

    pub async fn count(&self, kind: ScimKind) -> Result<usize> {
        Ok(self.tenant.read().count_scim_resources(&self.token.id, kind).await?)
    }

    /// In the order of their ids.
    pub async fn list(&self, kind: ScimKind, offset: usize, limit: usize) -> Result<Vec<ScimResource>> {
        let offset = i64::try_from(offset).unwrap_or(i64::MAX);
        let limit = i64::try_from(limit).unwrap_or_default();
        Ok(self.tenant.read().scim_resources(&self.token.id, kind, offset, limit).await?)
    }

    pub async fn find(&self, kind: ScimKind, key: &ScimKey) -> Result<Vec<ScimResource>> {
        Ok(self.tenant.read().scim_resources_by(&self.token.id, kind, key).await?)
    }

    pub async fn members_of(&self, group: &str) -> Result<Vec<UserId>> {
        self.get(ScimKind::Group, group).await?;
        Ok(self.tenant.read().scim_members(group).await?)
    }

    pub async fn groups_of(&self, user: &str) -> Result<Vec<ScimResource>> {
        self.get(ScimKind::User, user).await?;
        Ok(self.tenant.read().scim_groups_of(user).await?)
    }

    fn origin(&self) -> Origin {
        Origin::from(&self.caller)
    }

    /// What the token does not hold does not exist for it.
    async fn held(&self, reader: &mut Reader, kind: ScimKind, id: &str) -> Result<ScimResource> {
        reader.scim_resource(&self.token.id, kind, id).await?.ok_or_else(|| Error::not_found("resource"))
    }

    async fn check_resource(&self, reader: &mut Reader, resource: &ScimResource) -> Result<()> {
        check_limits(resource)?;
        let (attribute, key) = match resource.kind {
            ScimKind::User => ("userName", ScimKey::user_name(resource.name())),
            ScimKind::Group => ("displayName", ScimKey::display_name(resource.name())),
        };
        check_text(attribute, resource.name(), 254)?;
        let namesakes = reader.scim_resources_by(&self.token.id, resource.kind, &key).await?;
        if namesakes.iter().any(|other| other.id != resource.id) {
            return Err(ErrorKind::Conflict.because(format!("That `{attribute}` is taken.")).in_field(attribute));
        }
        Ok(())
    }

    async fn store(&self, tx: &mut Tx, resource: &ScimResource) -> Result<()> {
        self.check_resource(tx, resource).await?;
        Ok(tx.put_scim_resource(&self.token.id, resource).await?)
    }
}

fn check_limits(resource: &ScimResource) -> Result<(), Invalid> {
    let size = serde_json::to_string(&resource.document).map_or(usize::MAX, |json| json.len());
    Invalid::unless(size <= MAX_DOCUMENT_BYTES, "resource", "must take at most 32 KiB as JSON")?;
    Invalid::unless(resource.values("emails").len() <= MAX_EMAILS, "emails", "must be at most 20")?;
    let can_index = resource.keys().iter().all(|key| key.as_str().len() <= MAX_KEY_BYTES);
    Invalid::unless(can_index, "resource", "has a name, an address or an `externalId` that is too long")
}
