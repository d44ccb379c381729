//! What a user had when the helpdesk gave out a way into their account. It does not lead to more than that.

use mortise_model::{Account, JsonObject, RightsSnapshot, User};
use mortise_store::Reader;
use serde::{Deserialize, Serialize};

use super::organizations::OrganizationRights;
use crate::Result;
use crate::setup::{HelpdeskScope, Rights, Setup};

#[derive(Serialize, Deserialize)]
pub struct Ceiling {
    #[serde(flatten)]
    rights: RightsSnapshot,
    helpdesk: HelpdeskScope,
    attributes: JsonObject,
    #[serde(default)]
    organizations: OrganizationRights,
}

impl Ceiling {
    pub fn new(user: &User, rights: Rights, organizations: OrganizationRights) -> Self {
        let helpdesk = rights.helpdesk.clone();
        Self { rights: rights.into_snapshot(), helpdesk, attributes: user.attributes.clone(), organizations }
    }

    pub(super) async fn covers(&self, setup: &Setup, reader: &mut Reader, account: &Account) -> Result<bool> {
        let organizations = OrganizationRights::of(reader, &account.user.id).await?;
        Ok(self.covers_tenant_rights(setup, account) && !self.organizations.lacks_any_of(&organizations))
    }

    fn covers_tenant_rights(&self, setup: &Setup, account: &Account) -> bool {
        let rights_then = Rights::of_snapshot(&self.rights, self.helpdesk.clone());
        let user_then = User { attributes: self.attributes.clone(), ..account.user.clone() };
        rights_then.first_lacking(&setup.dormant_rights_of(account)).is_none()
            && setup.attribute_opening_rule(&account.user, Some(&user_then)).is_none()
    }
}
