//! A listener's configuration.

use mortise_sdk::http::is_token;
use mortise_sdk::prelude::*;

/// Each costs one of a call's uses of the directory.
const MAX_CHOSEN_GROUPS: usize = 20;
const MAX_RECONCILE_HOURS: u32 = 720;

/// A listener's configuration.
#[derive(Debug, Deserialize, JsonSchema)]
pub struct Config {
    /// The app's SCIM address, without `/Users`.
    pub(crate) url: BaseUrl,
    /// The Bearer token that the app has issued.
    pub(crate) token: Secret,
    /// Change nothing at the app, and only report what would change.
    #[serde(default)]
    #[schemars(extend("x-mortise-prominent" = true))]
    pub(crate) dry_run: bool,
    /// Push only the groups with these names, and their members. Without any, everyone is pushed.
    #[serde(default)]
    #[schemars(extend("x-mortise-prominent" = true))]
    pub(crate) groups: Vec<String>,
    /// Push no groups, for an app that has none.
    #[serde(default)]
    pub(crate) users_only: bool,
    /// Send the confirmed address as `userName`, in place of the username.
    #[serde(default)]
    pub(crate) email_as_user_name: bool,
    /// Delete an erased user's account at the app. Otherwise it is deactivated.
    #[serde(default)]
    pub(crate) delete_erased: bool,
    /// Take over an account or a group at the app by its name alone. Only safe if nobody can choose their own name.
    #[serde(default)]
    pub(crate) match_by_name: bool,
    /// Name a member to remove in `value`, for an app that takes no filter in `path`.
    #[serde(default)]
    pub(crate) remove_members_by_value: bool,
    /// The hours between two full reconciliations.
    #[serde(default = "default_reconcile_hours")]
    pub(crate) reconcile_hours: u32,
    /// A reconciliation that would remove more users and groups than this waits for an approval.
    #[serde(default = "default_max_removals")]
    pub(crate) max_removals: u32,
}

fn default_reconcile_hours() -> u32 {
    24
}

fn default_max_removals() -> u32 {
    20
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), Problem> {
        if !is_token(self.token.expose()) {
            return Err(Problem::new("token", "must be the token alone, without `Bearer` or a space"));
        }
        if self.groups.len() > MAX_CHOSEN_GROUPS {
            let rule = format!("may name {MAX_CHOSEN_GROUPS} groups at most; give more a common parent");
            return Err(Problem::new("groups", rule));
        }
        if !(1..=MAX_RECONCILE_HOURS).contains(&self.reconcile_hours) {
            return Err(Problem::new("reconcile_hours", format!("must be 1 to {MAX_RECONCILE_HOURS}")));
        }
        Ok(())
    }

    /// Changes with every value. `Debug` hides the token, so it is added.
    pub(crate) fn fingerprint(&self) -> String {
        crate::fingerprint(format!("{self:?} {}", self.token.expose()))
    }

    /// A key in the storage. Another address is another app, at which the stored ids mean nothing.
    pub(crate) fn key(&self, name: &str) -> String {
        crate::fingerprint(format!("{} {name}", self.url))
    }
}
