//! Organizations count wherever someone could come to sign in as someone else.

use mortise_identity::Result;
use mortise_identity::directory::organizations::OrganizationRights;
use mortise_model::UserId;
use mortise_model::permission::ORGANIZATIONS_WRITE;

use crate::Admin;

impl Admin {
    /// Whether the user has a membership or a role in an organization that the caller neither has nor may take.
    pub(crate) async fn lacks_organizations_of(&self, user: &UserId) -> Result<bool> {
        if self.caller.require(ORGANIZATIONS_WRITE).is_ok() {
            return Ok(false);
        }
        let mut reader = self.tenant.read();
        let own = match self.caller.user_id() {
            Ok(caller) => OrganizationRights::of(&mut reader, caller).await?,
            Err(_) => OrganizationRights::default(),
        };
        Ok(own.lacks_any_of(&OrganizationRights::of(&mut reader, user).await?))
    }
}
