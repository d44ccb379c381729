//! Who is in which organization. Nothing here asks who may change that.

use std::collections::{BTreeMap, BTreeSet};

use mortise_model::{
    Account, Event, MemberSource, Organization, OrganizationId, OrganizationMember, Origin, Refusal, Session,
    SignInFailure, Timestamp, UserId,
};
use mortise_store::{Reader, Tx};
use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Result, Tenant, text};

/// An organization, as one of its members sees it.
#[derive(Serialize, utoipa::ToSchema)]
pub struct JoinedOrganization {
    #[schema(value_type = String)]
    pub id: OrganizationId,
    pub name: String,
    pub roles: BTreeSet<String>,
    /// `admin`, `invitation`, `instance:ID` or `scim:ID`.
    #[schema(value_type = String)]
    pub source: MemberSource,
    pub joined_at: Timestamp,
}

pub async fn of_user(tenant: &Tenant, user: &UserId) -> Result<Vec<JoinedOrganization>> {
    let mut joined = Vec::new();
    for (Organization { id, name }, member) in tenant.read().organizations_of(user).await? {
        let OrganizationMember { roles, source, joined_at, .. } = member;
        joined.push(JoinedOrganization { id, name, roles, source, joined_at });
    }
    Ok(joined)
}

/// What the parameter `organization` of an OAuth request names. In a tenant that has no organizations it is unknown,
/// and so ignored (RFC 6749 §3.1): an app may send it for another server's sake.
pub(crate) async fn named_by(tenant: &Tenant, parameter: Option<&str>) -> Result<Option<OrganizationId>> {
    if parameter.is_none() || !Box::pin(tenant.read().has_organizations()).await? {
        return Ok(None);
    }
    Ok(OrganizationId::of_parameter(parameter)?)
}

/// The same for an organization that does not exist, so that nobody can list the tenant's customers.
pub fn no_member() -> Error {
    let refusal = Refusal::new(SignInFailure::Organization);
    ErrorKind::AccessDenied.because(text!("You are not a member of that organization.")).recorded_as(refusal)
}

/// The one check that a session must pass for each token of an organization.
pub async fn admit(tenant: &Tenant, organization: &OrganizationId, session: &Session) -> Result<OrganizationMember> {
    if !tenant.setup.reaches_organization(&session.instance, organization) {
        return Err(no_member());
    }
    tenant.read().organization_member(organization, &session.user_id).await?.ok_or_else(no_member)
}

/// Makes the changes to an organization's members take turns.
pub async fn lock(tx: &mut Tx, organization: &OrganizationId) -> Result<()> {
    if !tx.lock_organization(organization).await? {
        return Err(Error::not_found("organization"));
    }
    Ok(())
}

/// Adds a member, or sets the roles of one. Someone who is a member already keeps their source.
pub async fn put_member(
    tenant: &Tenant,
    tx: &mut Tx,
    organization: &OrganizationId,
    user: &UserId,
    roles: BTreeSet<String>,
    source: MemberSource,
    origin: &Origin,
) -> Result<OrganizationMember> {
    Organization::check_roles(&roles)?;
    let organization = organization.clone();
    let (member, event) = match tx.organization_member(&organization, user).await? {
        Some(before) if before.roles == roles => return Ok(before),
        Some(before) => {
            let member = OrganizationMember { roles: roles.clone(), ..before };
            (member, Event::OrganizationMemberUpdated { organization, roles })
        }
        None => {
            let member = OrganizationMember {
                organization: organization.clone(),
                user: user.clone(),
                roles: roles.clone(),
                source: source.clone(),
                joined_at: tenant.now(),
            };
            (member, Event::OrganizationMemberAdded { organization, roles, source })
        }
    };

    tx.put_organization_member(&member).await?;
    if !member.is_admin() {
        tx.delete_invitations_by(&member.organization, user).await?;
    }
    tx.record(event.by(origin).about(user));
    Ok(member)
}

/// Ends a membership, with the user's grants for the organization. Returns false if there was none.
pub async fn remove_member(tx: &mut Tx, organization: &OrganizationId, user: &UserId, origin: &Origin) -> Result<bool> {
    if !tx.delete_organization_member(organization, user).await? {
        return Ok(false);
    }
    // An open invitation from them or to them would be a way back in.
    tx.delete_invitations_by(organization, user).await?;
    if let Some(email) = tx.user(user).await?.and_then(|user| user.email) {
        tx.delete_invitations_to(&email, Some(organization)).await?;
    }
    tx.record(Event::OrganizationMemberRemoved { organization: organization.clone() }.by(origin).about(user));
    Ok(true)
}

/// Refuses to take the role `admin` from the last member who has it and can sign in. Call [`lock`] first.
pub async fn require_other_admin(tenant: &Tenant, tx: &mut Tx, member: &OrganizationMember) -> Result<()> {
    if !member.is_admin() {
        return Ok(());
    }
    for admin in tx.organization_admins(&member.organization).await? {
        if admin != member.user && tx.user(&admin).await?.is_some_and(|other| other.is_active(tenant.now())) {
            return Ok(());
        }
    }
    let message = text!("The organization would have no admin left. Make another member an admin first.");
    Err(ErrorKind::Conflict.because(message))
}

/// Takes a user who is being erased out of their organizations, and their address out of all invitations.
pub(super) async fn forget(tx: &mut Tx, account: &Account, origin: &Origin) -> Result<()> {
    let user = &account.user;
    for (organization, _) in tx.organizations_of(&user.id).await? {
        remove_member(tx, &organization.id, &user.id, origin).await?;
    }
    // Anyone can claim an address that they do not own.
    if user.email_verified
        && let Some(email) = &user.email
    {
        tx.delete_invitations_to(email, None).await?;
    }
    Ok(())
}

/// A user's roles, by organization. It is a part of their rights that no token of Mortise's own routes needs, so it is
/// read only where rights are compared.
#[derive(Default, Serialize, Deserialize)]
pub struct OrganizationRights(BTreeMap<OrganizationId, BTreeSet<String>>);

impl OrganizationRights {
    pub async fn of(reader: &mut Reader, user: &UserId) -> Result<Self> {
        let joined = reader.organizations_of(user).await?;
        Ok(Self(joined.into_iter().map(|(organization, member)| (organization.id, member.roles)).collect()))
    }

    /// Whether `other` has a membership or a role beyond these. An organization's admin can take any role in it.
    pub fn lacks_any_of(&self, other: &Self) -> bool {
        other.0.iter().any(|(organization, theirs)| match self.0.get(organization) {
            Some(own) => !own.contains(Organization::ADMIN) && !own.is_superset(theirs),
            None => true,
        })
    }
}
