//! What a hook learns about a user who is about to be created.

use serde::{Deserialize, Serialize};

use crate::hook_forms::{read, write};
use crate::{HookEvent, Verdict};

/// The circumstances of a registration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct NewUser {
    /// Whether they will be an admin. The roles that earlier hooks have given are in the event's `roles` instead.
    pub admin: bool,
    /// Whether nobody is there who could choose another username, as when a provider's person is provisioned.
    pub fixed_names: bool,
    /// Whether they come from the file or an import, or with an id. Only a hook with
    /// [`Manifest::chooses_ids`](crate::Manifest::chooses_ids) is asked then, and only the id that it gives counts.
    pub brought_in: bool,
    /// Whether the file or the API has given them the event's `user_id`, which a hook can only accept or deny.
    pub fixed_id: bool,
}

impl HookEvent {
    /// The point before anyone but an admin gets a way to sign in as a user. Only a hook with
    /// [`Manifest::chooses_ids`](crate::Manifest::chooses_ids) is called there, and only its denial counts.
    pub const BEFORE_TAKEOVER: &str = "before-takeover";

    /// The circumstances before a registration. Before a takeover, only `fixed_id` can be true, and at other
    /// points nothing.
    pub fn new_user(&self) -> NewUser {
        read(&self.extensions, "new-user").unwrap_or_default()
    }

    /// For a test: sets what [`Self::new_user`] gives, such as `{"admin": true}`.
    #[must_use]
    pub fn with_new_user(mut self, facts: &serde_json::Value) -> Self {
        write(&mut self.extensions, "new-user", facts);
        self
    }
}

impl Verdict {
    /// Denies a registration as the server does when a username is taken, so that the person can choose another.
    pub fn username_taken() -> Self {
        Self::deny("That username is taken.")
    }

    /// Denies a registration with an error at the field `username`, so that the person can correct it. `reason`
    /// follows the words "Choose a username: ".
    pub fn choose_username(reason: &str) -> Self {
        Self::Deny(format!("Choose a username: {reason}"))
    }
}
