//! The events that a hook receives, and its verdicts.

use serde_json::Value;

use crate::{HookEffects, HookEvent, Verdict};

#[allow(clippy::derivable_impls, reason = "the type is generated")]
impl Default for HookEffects {
    fn default() -> Self {
        Self { user_id: None, roles: Vec::new(), claims: Vec::new(), extensions: Vec::new() }
    }
}

impl HookEffects {
    /// Before a token: sets a claim. A reserved name, such as `sub` or `roles`, fails the hook.
    #[must_use]
    pub fn set_claim(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.claims.retain(|(held, _)| held != name);
        self.claims.push((name.to_owned(), value.into().to_string()));
        self
    }
}

impl HookEvent {
    /// The point before a user is created.
    pub const BEFORE_REGISTRATION: &str = "before-registration";
    /// The point after someone has proved who they are, and before their session begins.
    pub const BEFORE_SIGN_IN: &str = "before-sign-in";
    /// The point before a token is signed.
    pub const BEFORE_TOKEN: &str = "before-token";
}

impl Verdict {
    /// Allows, and adds nothing.
    pub fn allow() -> Self {
        Self::Allow(HookEffects::default())
    }

    /// Denies, with a message for the person.
    pub fn deny(message: impl Into<String>) -> Self {
        Self::Deny(message.into())
    }
}
