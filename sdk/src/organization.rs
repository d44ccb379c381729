//! What a hook learns about organizations.

use serde::{Deserialize, Serialize};

use crate::HookEvent;
use crate::hook_forms::{read, write};

/// The organizations that have a part in a sign-in or a token, by their ids.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct OrganizationFacts {
    /// Before a token: the organization that it is for. The user is a member.
    pub id: Option<String>,
    /// Before a token: the user's roles there.
    pub roles: Vec<String>,
    /// Before a sign-in: the one that the app has named. Nobody has checked yet that the user is a member.
    pub requested: Option<String>,
    /// The one through whose own provider the person has come.
    pub vouched_by: Option<String>,
}

impl HookEvent {
    /// All is empty if no organization has a part.
    pub fn organization(&self) -> OrganizationFacts {
        read(&self.extensions, "organization").unwrap_or_default()
    }

    /// For a test: sets what [`Self::organization`] gives, such as `{"id": "acme"}`.
    #[must_use]
    pub fn with_organization(mut self, facts: &serde_json::Value) -> Self {
        write(&mut self.extensions, "organization", facts);
        self
    }
}
