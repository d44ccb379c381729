//! The events that a hook receives, and its verdicts.

use crate::{HookEffects, HookEvent, Verdict};

#[allow(clippy::derivable_impls, reason = "the type is generated")]
impl Default for HookEffects {
    fn default() -> Self {
        Self { user_id: None, roles: Vec::new(), claims: Vec::new(), extensions: Vec::new() }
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
}
