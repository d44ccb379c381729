//! A hook that takes part in signing up and signing in, in the ways that its configuration switches on.

use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::json;
use mortise_sdk::{Hook, HookEffects, HookEvent, Verdict, mail, storage};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// The form that gets the field `badge`.
    form: Option<String>,
    /// Asks for `badge` before a sign-in.
    asks: bool,
    /// Demands a second factor.
    demands: bool,
    /// Stores what it is told in the attribute `seen`.
    reports: bool,
    /// Given to whoever has the attribute `staff`.
    groups: Option<Vec<String>>,
    /// Sets the attribute `unit` to the attribute `desk`, and `staff` for whoever already has a `unit`.
    assigns: bool,
    /// Gets a mail before each sign-in.
    mails: Option<String>,
    /// Counts sign-ins in the storage, and sets the attribute `kept` to the count and whether a value was there.
    keeps: bool,
}

struct Porter;

impl Hook for Porter {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("porter", "1.0.0")
            .needs([Capability::Mail, Capability::Storage])
            .adds_to_forms([HookEvent::SIGN_UP_FORM, HookEvent::SIGN_IN_FORM])
    }

    fn run(config: &Config, event: &HookEvent) -> Result<Verdict> {
        let badge = event.answer("badge");
        let is_sign_in = event.point == HookEvent::BEFORE_SIGN_IN;
        let is_valid = badge.as_ref().is_some_and(|badge| badge.starts_with("B-"));

        let is_own_form = config.form.as_ref() == Some(&event.point);
        if !is_valid && (is_own_form || (config.asks && is_sign_in)) {
            let form = Form::new([Field::text("badge", "Your badge")]);
            let is_explained = badge.is_some_and(|badge| badge.starts_with("X-"));
            return Ok(Verdict::ask(&if is_explained { form.error("badge", "No such badge.") } else { form }));
        }

        let mut effects = HookEffects::default();
        if let Some(badge) = badge {
            effects = effects.set_attribute("badge", badge);
        }
        if config.demands && is_sign_in {
            effects = effects.require_second_factor();
        }
        if config.reports && is_sign_in {
            effects = effects.set_attribute("seen", json!(event.request()));
        }
        if config.assigns {
            effects = effects.set_attribute("unit", json!(event.attribute("desk")));
            if event.attribute("unit").is_some() {
                effects = effects.set_attribute("staff", json!(true));
            }
        }
        if is_sign_in && let Some(to) = config.mails.clone() {
            let subject = "A sign-in".to_owned();
            mail::send(&mail::Message { to, subject, text: "Someone has come.".to_owned(), extensions: Vec::new() })?;
        }
        if config.keeps && is_sign_in {
            let kept = json!([storage::increment("count", 1, 3600), storage::get("value").is_some()]);
            storage::set("value", b"yes", 3600);
            effects = effects.set_attribute("kept", kept);
        }
        if let Some(groups) = &config.groups {
            let is_staff = event.attribute("staff") == Some(json!(true));
            effects = effects.set_groups(if is_staff { groups.clone() } else { Vec::new() });
        }
        Ok(effects.into())
    }
}

mortise_sdk::export!(Porter: Hook);
