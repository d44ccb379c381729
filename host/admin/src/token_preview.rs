//! Showing an admin the tokens that a user would get from a client.

use mortise_identity::tokens::{self, PreviewRequest, TokenPreview};
use mortise_identity::{Result, directory, plugins};
use mortise_model::permission::{CLIENTS_READ, USERS_READ};
use mortise_model::{ClientId, Invalid, UserId};

use crate::Admin;

impl Admin {
    pub async fn preview_tokens(
        &self,
        user: &UserId,
        client: &ClientId,
        request: &PreviewRequest,
    ) -> Result<TokenPreview> {
        self.caller.require(USERS_READ)?;
        self.caller.require(CLIENTS_READ)?;
        let setup = &self.tenant.setup;
        let account = directory::account(&self.tenant, user).await?;
        let client = setup.clients.find(client.as_str())?;
        if let Some(instance) = &request.instance {
            Invalid::unless(setup.instances.contains(instance.as_str()), "instance", "must name an instance")?;
        }

        plugins::dry_run(tokens::preview(&self.tenant, &client.value, &account, request)).await
    }
}
