use mortise_sdk::Verdict;
use mortise_sdk::testing::{HookInstance, json, person};

use super::Bans;

#[test]
fn only_banned_users_are_denied() {
    let bans = HookInstance::<Bans>::new(json!({ "banned": ["mallory"] }));
    assert!(matches!(bans.before_sign_in("password", person("ada")), Ok(Verdict::Allow(_))));
    assert!(matches!(bans.before_sign_in("password", person("mallory")), Ok(Verdict::Deny(_))));
}
