//! A hook that screens passwords, and that fails as its configuration says. It is a listener and a sender too, and has
//! routes.

use std::time::Duration;

use mortise_sdk::prelude::*;
use mortise_sdk::routes::{Request, Response, Routes};
use mortise_sdk::{
    Event, Hook, HookEffects, HookEvent, Listener, Outgoing, PasswordScreening, Sender, Verdict, storage,
};

const APPROVAL: &str = "approval";

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Names a misbehaviour, such as `hang` or `flood`. By default it allows, and adds a claim.
    #[serde(default)]
    act: String,
    /// Repeated in what it prints.
    key: Option<Secret>,
}

struct Sieve;

impl Hook for Sieve {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("sieve", "0.1.0").needs([Capability::Storage])
    }

    fn run(config: &Config, event: &HookEvent) -> Result<Verdict> {
        let mut claims = vec![("sieved".to_owned(), "true".to_owned())];
        let key = config.key.as_ref().map_or("", Secret::expose);
        match config.act.as_str() {
            "hang" => std::thread::sleep(Duration::from_secs(60)),
            "fail" => return Err(Error::unavailable("the sieve is down")),
            "deny" => return Ok(Verdict::Deny("The sieve says no.".to_owned())),
            "overreach" => claims.push(("sub".to_owned(), "1".to_owned())),
            "wait" if event.point == HookEvent::BEFORE_SIGN_IN && !is_approved(event) => {
                return Ok(Verdict::ask(&Form::new([]).wait_for(APPROVAL, 60)));
            }
            "garble" => claims.push(("plan".to_owned(), "not JSON".to_owned())),
            "print" => {
                println!("sieving with {key}\n<b>done</b>");
                eprintln!("the mesh is worn");
            }
            "flood" => {
                let lines: Vec<_> = (1..=3000).map(|number| format!("grain {number} of a very large heap")).collect();
                eprintln!("{}", lines.join("\n"));
            }
            "crash" => panic!("the mesh tore at {key}"),
            _ => {}
        }
        Ok(Verdict::Allow(HookEffects { claims, ..HookEffects::default() }))
    }
}

impl PasswordScreening for Sieve {
    fn screen_password(config: &Config, _: &HookEvent, password: &str) -> Result<Verdict> {
        if config.act == "fail" {
            return Err(Error::unavailable(format!("cannot look up {password}")));
        }
        if config.act == "deny" || password.contains("leaked") {
            return Ok(Verdict::Deny(format!("The sieve knows {password}.")));
        }
        Ok(Verdict::allow())
    }
}

impl Listener for Sieve {
    type Config = Config;

    fn manifest() -> Manifest {
        <Self as Hook>::manifest()
    }

    fn handle(config: &Config, event: &Event) -> Result<()> {
        assert_ne!(config.act, "trap");
        if config.act == "fail" {
            return Err(Error::unavailable(format!("cannot pass on {}", event.data)));
        }
        Ok(())
    }
}

impl Sender for Sieve {
    type Config = Config;

    fn manifest() -> Manifest {
        <Self as Hook>::manifest()
    }

    fn send(config: &Config, _: &Outgoing) -> Result<()> {
        assert_ne!(config.act, "trap");
        Ok(())
    }
}

impl Routes for Sieve {
    type Config = Config;

    fn serve(config: &Config, request: &Request) -> Result<Response> {
        if request.path == "/approve" {
            storage::set(APPROVAL, b"yes", 600);
        }
        Ok(Response::text(&format!("act={} internal={}", config.act, request.is_internal())))
    }
}

fn is_approved(event: &HookEvent) -> bool {
    event.awaited_key().is_some_and(|key| storage::get(&key).is_some())
}

mortise_sdk::export!(Sieve: Hook + PasswordScreening + Listener + Sender + Routes);
