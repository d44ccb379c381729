//! What a user had when the helpdesk gave out a way into their account. It does not lead to more than that.

use mortise_model::{Account, JsonObject, RightsSnapshot, User};
use serde::{Deserialize, Serialize};

use crate::setup::{HelpdeskScope, Rights, Setup};

#[derive(Serialize, Deserialize)]
pub struct Ceiling {
    #[serde(flatten)]
    rights: RightsSnapshot,
    helpdesk: HelpdeskScope,
    attributes: JsonObject,
}

impl Ceiling {
    pub fn new(user: &User, rights: Rights) -> Self {
        let helpdesk = rights.helpdesk.clone();
        Self { rights: rights.into_snapshot(), helpdesk, attributes: user.attributes.clone() }
    }

    pub(super) fn covers(&self, setup: &Setup, account: &Account) -> bool {
        let rights_then = Rights::of_snapshot(&self.rights, self.helpdesk.clone());
        let user_then = User { attributes: self.attributes.clone(), ..account.user.clone() };
        rights_then.first_lacking(&setup.dormant_rights_of(account)).is_none()
            && setup.attribute_opening_rule(&account.user, Some(&user_then)).is_none()
    }
}
