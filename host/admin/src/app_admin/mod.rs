//! What the admin of an app may manage here: the ways to sign in, and the clients of that app's API.
//!
//! The app vouches for its admin, who need hold no permission in Mortise. So each operation refuses what could give
//! them one, and leaves that to Mortise's own admins.

mod clients;
mod instances;

pub use clients::{AppClient, AppClientChange};
use mortise_identity::setup::Rights;
use mortise_identity::{Caller, Error, ErrorKind, Tenant};
use mortise_model::permission::{CLIENTS_WRITE, STRATEGIES_READ};
use mortise_model::{Account, RoleId};

use crate::Admin;

/// Holding one grants all of its operations, so a door makes one only after the app has vouched for the caller.
pub struct AppAdmin {
    /// Never handed out, since it could do more than these operations do.
    admin: Admin,
    /// The scope and the audience of the app's API.
    api: &'static str,
}

impl AppAdmin {
    /// The caller's own rights do not count, since their token was not given for managing Mortise.
    pub fn new(tenant: Tenant, caller: Caller, api: &'static str) -> Self {
        // Configuring a plugin and binding a client take the role. Without `operator`, private addresses stay closed.
        let rights = Rights {
            roles: [RoleId::admin()].into(),
            permissions: [CLIENTS_WRITE, STRATEGIES_READ].map(str::to_owned).into(),
            ..Rights::default()
        };
        Self { admin: Admin::new(tenant, Caller { rights, ..caller }), api }
    }

    /// Whether someone has, or could get back, a permission, a role or a group that not every user has.
    fn has_own_rights(&self, account: &Account) -> bool {
        let rights = self.admin.tenant.setup.dormant_rights_of(account);
        Rights::default().first_lacking(&rights).is_some()
    }
}

fn only_in_console(reason: &str) -> Error {
    ErrorKind::Forbidden.because(format!("Only an admin in Mortise's console can do this: {reason}."))
}
