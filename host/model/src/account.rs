use crate::{Identity, IdentityId, RoleId, User};

/// A user with the roles and identities that decide what they may do.
#[derive(Clone, Debug, PartialEq)]
pub struct Account {
    pub user: User,
    /// The roles that were given directly.
    pub roles: Vec<RoleId>,
    /// The roles that hooks gave at the last sign-in.
    pub hook_roles: Vec<RoleId>,
    /// Oldest first.
    pub identities: Vec<Identity>,
}

impl Account {
    pub fn identity(&self, id: &IdentityId) -> Option<&Identity> {
        self.identities.iter().find(|identity| identity.id == *id)
    }
}
