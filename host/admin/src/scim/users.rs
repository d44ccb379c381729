//! A token's users.

use std::collections::BTreeSet;

use mortise_identity::directory::{self, organizations};
use mortise_identity::identities::scim as sign_in;
use mortise_identity::{Error, ErrorKind, Result, Tenant, last_admin};
use mortise_model::domain::domain_of_address;
use mortise_model::{
    Account, Invalid, JsonObject, MemberSource, MembershipSource, OrganizationId, Origin, ScimKind, ScimResource,
    ScimToken, User, UserId, login_key,
};
use mortise_store::{Reader, Tx};
use serde_json::Value;

use super::{ScimEdit, ScimSource, holdings, profile};
use crate::users::NewUser;

impl ScimSource {
    pub async fn create_user(&self, document: JsonObject) -> Result<ScimResource> {
        let tenant = &self.tenant;
        let blank = directory::blank_user(tenant)?;
        let mut resource = ScimResource::new(ScimKind::User, blank.id.as_str(), document, tenant.now());
        let user = profile::user_after(tenant.settings(), &self.token, &blank, None, &resource);
        self.check_resource(&mut tenant.read(), &resource).await?;
        self.check_logins(&mut tenant.read(), &user).await?;
        user.check()?;

        let proof = sign_in::prepare(tenant, &self.token).await?;
        let mut new = NewUser::new(user, Vec::new());
        Box::pin(new.run_registration_hooks(tenant)).await?;
        resource.id = new.user.id.to_string();
        resource.is_suspended = resource.active() == Some(false);
        resource.is_disabled = !new.user.enabled;

        let origin = self.origin();
        let mut tx = tenant.write().await?;
        // Again, since a name or a domain may have changed hands while the hooks ran.
        self.check_logins(&mut tx, &new.user).await?;
        Box::pin(new.insert(tenant, &mut tx, &origin)).await?;
        self.store(&mut tx, &resource).await?;
        if let Some(proof) = &proof {
            let account = tx.account(&new.user.id).await?.ok_or_else(|| Error::not_found("user"))?;
            sign_in::link(tenant, &mut tx, &account, proof, &origin).await?;
        }
        join_organization(tenant, &mut tx, &self.token, &new.user.id, &origin).await?;
        tx.commit().await?;
        Ok(resource)
    }

    /// If the new state is refused, a deactivation in it still takes effect: a leaver must not stay in because their
    /// name clashes.
    pub async fn change_user(&self, id: &str, edit: &ScimEdit<'_>) -> Result<ScimResource> {
        let old = self.get(ScimKind::User, id).await?;
        let refusal = match Box::pin(self.edit_user(id, edit)).await {
            Err(error) if !error.is_transient() => error,
            outcome => return outcome,
        };
        if edit(old.document).is_ok_and(|document| document.get("active") == Some(&Value::Bool(false))) {
            Box::pin(self.edit_user(id, &deactivated)).await?;
        }
        Err(refusal)
    }

    async fn edit_user(&self, id: &str, edit: &ScimEdit<'_>) -> Result<ScimResource> {
        let tenant = &self.tenant;
        let (mut tx, before) = last_admin::begin_user_change(tenant, &self.caller, &id.into()).await?;
        let old = self.held(&mut tx, ScimKind::User, id).await?;
        self.require_can_change(&before)?;
        let mut new = ScimResource { document: edit(old.document.clone())?, ..old.clone() };
        if new != old {
            new.updated_at = tenant.now();
        }

        let mut after = before.clone();
        if new.document == deactivated(old.document.clone())? {
            after.user.enabled = false;
        } else {
            after.user = profile::user_after(tenant.settings(), &self.token, &before.user, Some(&old), &new);
        }
        new.is_suspended = !after.user.enabled && (before.user.enabled || old.is_suspended);
        new.is_disabled = !after.user.enabled;

        let is_renamed = login_key(old.name()) != login_key(new.name());
        let changes_logins = after.user.username != before.user.username || after.user.email != before.user.email;
        if changes_logins {
            self.check_logins(&mut tx, &after.user).await?;
        }
        let changes_match =
            old.text("externalId") != new.text("externalId") || old.values("emails") != new.values("emails");
        if (is_renamed || changes_logins || changes_match)
            && is_beyond_organization(tenant, &mut tx, &self.token, &before).await?
        {
            let text = "This user has access beyond the organization, so its token cannot change how they sign in.";
            return Err(ErrorKind::Forbidden.because(text));
        }
        let changes_address = before.user.email.as_deref().map(login_key) != after.user.email.as_deref().map(login_key);
        let is_unmatched = before.identities.iter().any(sign_in::is_waiting);
        if (is_renamed || changes_address || (changes_match && is_unmatched)) && manages_without_scim(tenant, &before) {
            let text = "This user manages the tenant, so a token cannot change how they sign in. Take them back first.";
            return Err(ErrorKind::Forbidden.because(text));
        }

        self.store(&mut tx, &new).await?;
        directory::update_user(tenant, &mut tx, &before, &after, &self.origin()).await?;
        if is_renamed {
            sign_in::forget_name(tenant, &mut tx, &before, old.name()).await?;
        }
        tx.commit().await?;
        Ok(new)
    }

    pub async fn delete_user(&self, id: &str) -> Result<()> {
        let tenant = &self.tenant;
        let origin = self.origin();
        // The same answer for someone else's user as for nobody.
        self.get(ScimKind::User, id).await?;
        let (mut tx, mut account) = last_admin::begin_user_change(tenant, &self.caller, &id.into()).await?;
        let resource = self.held(&mut tx, ScimKind::User, id).await?;
        self.require_can_change(&account)?;

        if let Some(organization) = &self.token.organization
            && is_beyond_organization(tenant, &mut tx, &self.token, &account).await?
        {
            // Whether the rest of the account is erased is for the tenant to say.
            let mut disabled = account.clone();
            disabled.user.enabled = false;
            directory::update_user(tenant, &mut tx, &account, &disabled, &origin).await?;
            organizations::remove_member(&mut tx, organization, &account.user.id, &origin).await?;
            holdings::release_user(tenant, &mut tx, &account.user.id, &origin).await?;
            return tx.commit().await;
        }

        // Erasing a disabled user bans them. One whom the token itself has deactivated may be hired again.
        if resource.is_suspended {
            account.user.enabled = true;
        }
        directory::erase_user(tenant, &mut tx, &account, &origin).await?;
        tx.commit().await
    }

    fn require_can_change(&self, account: &Account) -> Result<()> {
        if self.token.organization.is_some() && self.tenant.setup.manages_tenant(account) {
            let text = "This user manages the tenant, so an organization's token cannot change them.";
            return Err(ErrorKind::Forbidden.because(text));
        }
        Ok(())
    }

    async fn check_logins(&self, reader: &mut Reader, user: &User) -> Result<()> {
        if let Some(organization) = &self.token.organization {
            require_proved_address(reader, organization, user).await?;
        }
        // A login is looked up as an address and as a username, so neither may be another user's of the other kind.
        if let Some(username) = &user.username
            && reader.user_by_email(username).await?.is_some_and(|owner| owner.id != user.id)
        {
            // What the other user has is an address.
            return Err(directory::name_taken("email"));
        }
        if let Some(email) = &user.email
            && reader.user_by_username(email).await?.is_some_and(|owner| owner.id != user.id)
        {
            return Err(directory::name_taken("email"));
        }
        Ok(())
    }
}

/// Whether an organization's user has been given something in the tenant, or in another organization.
pub(super) async fn is_beyond_organization(
    tenant: &Tenant,
    reader: &mut Reader,
    token: &ScimToken,
    account: &Account,
) -> Result<bool> {
    let Some(own) = &token.organization else { return Ok(false) };
    let rights = tenant.setup.dormant_rights_of(account);
    if !rights.roles.is_empty() || !rights.groups.is_empty() {
        return Ok(true);
    }
    let joined = reader.organizations_of(&account.user.id).await?;
    Ok(joined.iter().any(|(organization, _)| organization.id != *own))
}

/// Whether a user manages the tenant by something that the token could not give to another of its users anyway.
fn manages_without_scim(tenant: &Tenant, account: &Account) -> bool {
    let mut account = account.clone();
    account.memberships.retain(|membership| membership.source != MembershipSource::Scim);
    tenant.setup.manages_tenant(&account)
}

fn deactivated(mut document: JsonObject) -> Result<JsonObject> {
    document.insert("active".to_owned(), Value::Bool(false));
    Ok(document)
}

pub(super) async fn require_proved_address(
    reader: &mut Reader,
    organization: &OrganizationId,
    user: &User,
) -> Result<()> {
    if let Some(domain) = user.email.as_deref().and_then(domain_of_address)
        && reader.owner_of_domain(&domain).await?.as_ref() == Some(organization)
    {
        return Ok(());
    }
    Err(Invalid::new("emails", "must have an address in a domain that the organization has proved").into())
}

/// Someone who is a member already keeps their roles.
pub(super) async fn join_organization(
    tenant: &Tenant,
    tx: &mut Tx,
    token: &ScimToken,
    user: &UserId,
    origin: &Origin,
) -> Result<()> {
    let Some(organization) = &token.organization else { return Ok(()) };
    if tx.organization_member(organization, user).await?.is_none() {
        let source = MemberSource::Scim(token.id.clone());
        organizations::put_member(tenant, tx, organization, user, BTreeSet::new(), source, origin).await?;
    }
    Ok(())
}
