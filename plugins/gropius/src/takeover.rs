//! Whoever can sign in as a user has that user's rights in Gropius, which the server does not know.

use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::json;
use mortise_sdk::{HookEvent, Verdict};

use crate::{Config, backend};

pub fn judge(config: &Config, event: &HookEvent) -> Result<Verdict> {
    if event.new_user().fixed_id {
        return Ok(Verdict::deny("Only an admin can give a new user the id of a Gropius user."));
    }
    if backend::is_admin(config, &json!(event.user_id))? {
        return Ok(Verdict::deny("Only an admin can change how an admin of Gropius signs in."));
    }
    Ok(Verdict::allow())
}
