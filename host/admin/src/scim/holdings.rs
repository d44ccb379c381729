//! Handing users and groups to a token, and taking them back.

use mortise_identity::identities::scim as sign_in;
use mortise_identity::{Error, ErrorKind, Result, Tenant, directory, last_admin};
use mortise_model::{
    Event, GroupId, Invalid, JsonObject, Membership, MembershipSource, Origin, ScimKind, ScimResource, ScimToken,
    UserId,
};
use mortise_store::Tx;

use super::users::{join_organization, require_proved_address};
use super::{ScimTokens, profile};

/// Small enough that other changes never wait long for the management lock.
const BATCH_SIZE: i64 = 50;

impl ScimTokens {
    /// From now on the token changes, disables and deletes this user.
    pub async fn hand_user(&self, id: &str, user: &UserId) -> Result<()> {
        self.caller.require_admin()?;
        let tenant = &self.tenant;
        let token = self.get(id).await?;
        let proof = sign_in::prepare(tenant, &token).await?;
        let origin = self.origin();

        let (mut tx, account) = last_admin::begin_user_change(tenant, &self.caller, user).await?;
        if !is_free(&mut tx, &token, ScimKind::User, user.as_str()).await? {
            return Ok(());
        }
        if let Some(organization) = &token.organization {
            require_proved_address(&mut tx, organization, &account.user).await?;
        }
        let Some(name) = account.user.username.as_ref().or(account.user.email.as_ref()) else {
            return Err(Invalid::new("user", "must have an address or a username").into());
        };
        self.hold(&mut tx, &token, ScimKind::User, user.as_str(), profile::document_of(&account.user, name)).await?;
        if let Some(proof) = &proof {
            sign_in::link(tenant, &mut tx, &account, proof, &origin).await?;
        }
        join_organization(tenant, &mut tx, &token, user, &origin).await?;
        tx.record(Event::ScimTokenHanded { scim_token: token.id, group: None }.by(origin).about(user));
        tx.commit().await
    }

    /// From now on the token gives what this group gives, to any of its users.
    pub async fn hand_group(&self, id: &str, group: &GroupId) -> Result<()> {
        self.caller.require_admin()?;
        let token = self.get(id).await?;
        if token.organization.is_some() {
            return Err(ErrorKind::Forbidden.because("An organization's token cannot have a group of the tenant."));
        }
        let (mut tx, setup) = self.tenant.begin_management().await?;
        let name = setup.group(group).ok_or_else(|| Error::not_found("group"))?.name.clone();
        if !is_free(&mut tx, &token, ScimKind::Group, group.as_str()).await? {
            return Ok(());
        }
        let mut document = JsonObject::new();
        document.insert("displayName".to_owned(), name.into());
        self.hold(&mut tx, &token, ScimKind::Group, group.as_str(), document).await?;
        tx.record(Event::ScimTokenHanded { scim_token: token.id, group: Some(group.clone()) }.by(self.origin()));
        Ok(tx.commit().await?)
    }

    /// The user or the group stays as it is, and is managed here again.
    pub async fn take_back(&self, id: &str, kind: ScimKind, resource: &str) -> Result<()> {
        self.caller.require_admin()?;
        let token = self.get(id).await?;
        let (mut tx, _) = self.tenant.begin_management().await?;
        if tx.scim_resource(&token.id, kind, resource).await?.is_none() {
            return Err(Error::not_found("user or group of this token"));
        }
        self.release(&mut tx, &token, kind, resource).await?;
        tx.delete_spent_scim_token(&token.id).await?;
        Ok(tx.commit().await?)
    }

    /// Revokes a token, takes back all that it holds, and forgets it.
    pub async fn release_all(&self, id: &str) -> Result<()> {
        self.caller.require_admin()?;
        let token = self.get(id).await?;
        self.revoke(id).await?;
        // With the users go their memberships, so each group is empty by its turn.
        for kind in [ScimKind::User, ScimKind::Group] {
            loop {
                let (mut tx, _) = self.tenant.begin_management().await?;
                let batch = tx.scim_resources(&token.id, kind, 0, BATCH_SIZE).await?;
                if batch.is_empty() {
                    break;
                }
                for resource in &batch {
                    Box::pin(self.release(&mut tx, &token, kind, &resource.id)).await?;
                }
                tx.delete_spent_scim_token(&token.id).await?;
                tx.commit().await?;
            }
        }
        Ok(())
    }

    /// Links the users that a token had before it named its instance. Running it again does no harm.
    pub(super) async fn link_users(&self, token: &ScimToken) -> Result<()> {
        let Some(proof) = sign_in::prepare(&self.tenant, token).await? else { return Ok(()) };
        let mut offset = 0;
        loop {
            let (mut tx, _) = last_admin::begin_setup_change(&self.tenant, &self.caller).await?;
            let batch = tx.scim_resources(&token.id, ScimKind::User, offset, BATCH_SIZE).await?;
            if batch.is_empty() {
                return Ok(());
            }
            for resource in &batch {
                let Some(account) = tx.lock_and_read_account(&resource.id.as_str().into()).await? else { continue };
                if account.identities.iter().any(|identity| identity.is_from_scim()) {
                    continue;
                }
                // An organization's provider may serve only some of its domains.
                if self.tenant.setup.admits_sign_in(&account, &proof.instance).is_err() {
                    continue;
                }
                // An organization's admin must not give their own provider a way into what the tenant has granted.
                let is_reachable = self.caller.rights.is_admin()
                    || !super::users::is_beyond_organization(&self.tenant, &mut tx, token, &account).await?;
                if is_reachable {
                    Box::pin(sign_in::link(&self.tenant, &mut tx, &account, &proof, &self.origin())).await?;
                }
            }
            tx.commit().await?;
            offset += BATCH_SIZE;
        }
    }

    async fn hold(&self, tx: &mut Tx, token: &ScimToken, kind: ScimKind, id: &str, document: JsonObject) -> Result<()> {
        let mut resource = ScimResource::new(kind, id, document, self.tenant.now());
        resource.is_handed = true;
        resource.is_suspended = resource.active() == Some(false);
        super::check_limits(&resource)?;
        Ok(tx.put_scim_resource(&token.id, &resource).await?)
    }

    async fn release(&self, tx: &mut Tx, token: &ScimToken, kind: ScimKind, id: &str) -> Result<()> {
        let origin = self.origin();
        let scim_token = token.id.clone();
        if kind == ScimKind::User {
            let user = UserId::from(id);
            release_user(&self.tenant, tx, &user, &origin).await?;
            tx.record(Event::ScimTokenReleased { scim_token, group: None }.by(&origin).about(&user));
            return Ok(());
        }

        let group = GroupId::from(id);
        for user in tx.scim_members(id).await? {
            keep_memberships(&self.tenant, tx, &user, Some(&group), &origin).await?;
        }
        tx.delete_scim_resource(kind, id).await?;
        tx.record(Event::ScimTokenReleased { scim_token, group: Some(group) }.by(&origin));
        Ok(())
    }
}

/// False if this token holds it already. Fails if another does.
async fn is_free(tx: &mut Tx, token: &ScimToken, kind: ScimKind, id: &str) -> Result<bool> {
    match tx.scim_holder(kind, id).await? {
        None => Ok(true),
        Some(holder) if holder == token.id => Ok(false),
        Some(_) => Err(ErrorKind::Conflict.because("Another SCIM token holds it. Take it back from that one first.")),
    }
}

pub(super) async fn release_user(tenant: &Tenant, tx: &mut Tx, user: &UserId, origin: &Origin) -> Result<()> {
    keep_memberships(tenant, tx, user, None, origin).await?;
    if let Some(account) = tx.account(user).await? {
        sign_in::unlink(tx, &account).await?;
    }
    Ok(tx.delete_scim_resource(ScimKind::User, user.as_str()).await?)
}

/// Makes SCIM's memberships, or only one, count as imported, so that an admin can end them.
async fn keep_memberships(
    tenant: &Tenant,
    tx: &mut Tx,
    user: &UserId,
    only: Option<&GroupId>,
    origin: &Origin,
) -> Result<()> {
    let Some(before) = tx.lock_and_read_account(user).await? else { return Ok(()) };
    let mut after = before.clone();
    for held in &before.memberships {
        if held.source == MembershipSource::Scim && only.is_none_or(|group| *group == held.group) {
            let kept = Membership { source: MembershipSource::Import, ..held.clone() };
            after
                .memberships
                .retain(|other| other != held && (other.group != kept.group || other.source != kept.source));
            after.memberships.push(kept);
        }
    }
    Box::pin(directory::update_user(tenant, tx, &before, &after, origin)).await
}
