//! Marks whoever signs in, and on its schedule notes its key on a user and puts them into a group. As a
//! listener, it answers each change of that user with another.

use std::time::Duration;

use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::json;
use mortise_sdk::{Event, Hook, HookEvent, Listener, Scheduled, Verdict, groups, own_key, users};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The user whom the job changes.
    user: String,
    /// The id of a group that it puts them into.
    group: Option<String>,
    /// The roles with which the job creates the user, if they are missing.
    creates_with: Option<Vec<String>>,
    /// The id of a group whose roles the listener takes away when a role is created.
    strips: Option<String>,
}

struct Steward;

impl Hook for Steward {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("steward", "1.0.0")
            .needs([Capability::Users, Capability::OwnKey])
            .wants(["users:read", "users:write"])
    }

    fn run(config: &Config, event: &HookEvent) -> Result<Verdict> {
        if event.point == HookEvent::BEFORE_SIGN_IN && event.user_id.as_ref() == Some(&config.user) {
            users::change(&config.user, &json!({ "attributes": { "seen": true } }))?;
        }
        Ok(Verdict::allow())
    }
}

impl Listener for Steward {
    type Config = Config;

    fn manifest() -> Manifest {
        <Self as Hook>::manifest()
    }

    fn handle(config: &Config, event: &Event) -> Result<()> {
        if event.kind == "role.created"
            && let Some(group) = &config.strips
        {
            groups::change(group, &json!({ "roles": [] }))?;
        }
        if event.kind == "user.updated" || event.kind == "role.lost" {
            users::change(&config.user, &json!({ "attributes": { "answered": event.id } }))?;
        }
        Ok(())
    }
}

impl Scheduled for Steward {
    type Config = Config;

    fn run_job(config: &Config) -> Result<Duration> {
        if let Some(roles) = &config.creates_with
            && users::get(&config.user)?.is_none()
        {
            let id = users::create(&json!({ "id": config.user, "username": config.user, "roles": roles }))?;
            assert_eq!(id, config.user);
        }
        let user = users::get(&config.user)?.ok_or_else(|| Error::refused("there is no such user"))?;
        let runs = user.attributes.get("runs").and_then(|runs| runs.as_u64()).unwrap_or(0) + 1;
        users::change(&user.id, &json!({ "attributes": { "runs": runs, "key": own_key::public_key().id } }))?;
        if let Some(group) = &config.group {
            groups::add_member(group, &user.id)?;
        }
        Ok(Duration::from_secs(60))
    }
}

mortise_sdk::export!(Steward: Hook + Listener + Scheduled);
