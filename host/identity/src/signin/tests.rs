use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::attempt::Attempt;
use super::{Channel, Stage};

/// Takes the keys of a stored plan that belong to its completion.
#[derive(Serialize, Deserialize)]
struct StoredCompletion {
    destination: Value,
    grant: Value,
    registration: Value,
}

/// During a rolling upgrade, nodes of two releases continue each other's attempts.
#[test]
fn a_stored_attempt_keeps_its_json() {
    let stored = json!({
        "token": "t",
        "flow_handle": "flow_h",
        "browser": null,
        "network": "192.0.2.1",
        "plan": {
            "door": "first_party",
            "destination": { "tokens": { "refresh_in_cookie": false } },
            "grant": null,
            "mode": "register-sync",
            "instance": "password",
            "sign_up": { "username": "ada", "email": null, "display_name": null },
            "accepts_terms": true,
            "device_id": null,
            "wishes": {
                "silent": false,
                "max_age": null,
                "hinted_user": "u",
                "login_hint": null,
                "consent": true,
                "second_factor": false,
                "locale": null,
            },
            "only_user": null,
            "registration": ["g", null],
        },
        "stage": "first_factor",
        "exchanges": { "password": { "state": [1, 2], "form": null } },
        "current": "password",
        "proven": null,
        "newcomer": null,
        "linking": false,
        "provisioning": false,
        "mailed_code": null,
        "confirmed_email": null,
        "consented": false,
    });

    let attempt: Attempt<StoredCompletion> = serde_json::from_value(stored.clone()).unwrap();

    assert_eq!(attempt.plan.channel, Channel::FirstParty);
    assert_eq!(attempt.stage, Stage::FirstFactor);
    assert_eq!(serde_json::to_value(&attempt).unwrap(), stored);
}
