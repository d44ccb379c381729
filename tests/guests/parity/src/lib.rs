//! `tests/interop/parity` has the same plugin in the other languages, and `parity.test.mjs` tests them all.

use mortise_sdk::http::{Request, with_query};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::json;
use mortise_sdk::{Event, Hook, HookEffects, HookEvent, Listener, Verdict, log, storage};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The phrase that lets a guest in.
    phrase: Secret,
    /// The service that knows the guests.
    url: BaseUrl,
}

#[derive(Deserialize)]
struct Guest {
    name: String,
}

struct Parity;

fn manifest() -> Manifest {
    Manifest::form_strategy("parity", "1.0.0").needs([Capability::Http, Capability::Storage, Capability::Log])
}

impl Strategy for Parity {
    type Config = Config;

    fn manifest() -> Manifest {
        manifest()
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        let (Some(name), Some(guess)) = (step.field("username"), step.field("password")) else {
            return Ok(step.ask(Form::new([Field::username("username", "Name"), Field::secret("password", "Phrase")])));
        };
        log::write(log::Level::Info, &format!("checking {name}"));
        assert!(name != "crash", "asked to crash");
        if !config.phrase.matches(guess) {
            return Ok(Reply::wrong_credentials("That is not the phrase.").wrong_guess(name));
        }

        let visit = storage::increment(name, 1, 60).to_string();
        let url = with_query(&format!("{}/guests", config.url), [("name", name), ("visit", visit.as_str())]);
        let response = Request::get(url).send()?;
        if response.status == 404 {
            return Ok(Reply::not_allowed("You are not on the list."));
        }
        let guest: Guest = response.success()?.json()?;
        let profile = Profile { username: Some(name.to_owned()), display_name: Some(guest.name), ..Profile::default() };
        Ok(Authenticated::new(name).profile(profile).into())
    }
}

impl Hook for Parity {
    type Config = Config;

    fn manifest() -> Manifest {
        manifest()
    }

    fn run(_: &Config, event: &HookEvent) -> Result<Verdict> {
        let username = event.profile.as_ref().and_then(|profile| profile.username.as_deref());
        if username == Some("mallory") {
            return Ok(Verdict::Deny("You may not sign in here.".to_owned()));
        }
        if event.point != HookEvent::BEFORE_TOKEN {
            return Ok(Verdict::allow());
        }
        let claims = vec![("parity".to_owned(), json!({ "same": true }).to_string())];
        Ok(HookEffects { claims, ..HookEffects::default() }.into())
    }
}

impl Listener for Parity {
    type Config = Config;

    fn manifest() -> Manifest {
        manifest()
    }

    fn handle(config: &Config, event: &Event) -> Result<()> {
        Request::post(format!("{}/events", config.url)).json(&json!({ "kind": event.kind })).send()?.success()?;
        Ok(())
    }
}

mortise_sdk::export!(Parity: Strategy + Hook + Listener);
