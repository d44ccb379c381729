//! Refusing a new password.

use crate::bindings::password_screening::exports::mortise::screening::password_screening::Guest;
use crate::config::parse;
use crate::glue::AsHook;
use crate::{Hook, HookEvent, Result, Verdict};

/// Lets a hook refuse a new password, wherever one is set: `export!(Breached: Hook + PasswordScreening)`.
///
/// The operator must grant the hook the permission `mortise:passwords:screen`. Until then it sees no password, and
/// none can be set.
///
/// ```
/// # use mortise_sdk::prelude::*;
/// # use mortise_sdk::testing::{HookInstance, json};
/// # use mortise_sdk::{Hook, HookEvent, Verdict};
/// # struct Guard;
/// # impl Hook for Guard {
/// #     type Config = NoConfig;
/// #     fn manifest() -> Manifest { Manifest::new("guard", "1.0.0") }
/// #     fn run(_: &NoConfig, _: &HookEvent) -> Result<Verdict> { Ok(Verdict::allow()) }
/// # }
/// use mortise_sdk::PasswordScreening;
///
/// impl PasswordScreening for Guard {
///     fn screen_password(_: &NoConfig, _: &HookEvent, password: &str) -> Result<Verdict> {
///         if password.to_lowercase().contains("acme") {
///             return Ok(Verdict::Deny("Leave the company's name out.".into()));
///         }
///         Ok(Verdict::allow())
///     }
/// }
///
/// let guard = HookInstance::<Guard>::new(json!({}));
/// assert!(matches!(guard.before_password("Acme 2030!", Profile::default()), Ok(Verdict::Deny(_))));
/// ```
pub trait PasswordScreening: Hook {
    /// Allows, or denies with a message that is shown at the password's field. The event has the user, if the server
    /// knows them by then. It may be asked twice about one password, and about one that is then not set.
    fn screen_password(config: &Self::Config, event: &HookEvent, password: &str) -> Result<Verdict>;
}

impl HookEvent {
    /// The point before a new password is set. Only [`PasswordScreening`] is called there.
    pub const BEFORE_PASSWORD: &str = "before-password";
}

impl<P: PasswordScreening> Guest for AsHook<P> {
    fn screen_password(event: HookEvent, password: String) -> Result<Verdict> {
        P::screen_password(&parse(&event.config)?, &event, &password)
    }
}
