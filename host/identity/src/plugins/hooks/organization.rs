//! What hooks are told about organizations.

use std::collections::BTreeSet;

use mortise_model::{OrganizationId, OrganizationMember};
use serde::Serialize;

#[derive(Default, PartialEq, Serialize)]
pub struct HookOrganization {
    /// The one that a token is for.
    pub id: Option<OrganizationId>,
    pub roles: BTreeSet<String>,
    /// The one that an app has named. It is kept apart from `id`, since the user may be no member.
    pub requested: Option<OrganizationId>,
    /// The one through whose provider the person has come.
    pub vouched_by: Option<OrganizationId>,
}

impl HookOrganization {
    pub(crate) fn of_member(member: &OrganizationMember) -> Self {
        Self { id: Some(member.organization.clone()), roles: member.roles.clone(), ..Self::default() }
    }

    pub(crate) fn of_request(requested: Option<&OrganizationId>) -> Self {
        Self { requested: requested.cloned(), ..Self::default() }
    }
}
