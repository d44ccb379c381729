//! Misbehaves in the way that the username names, and signs any other name in.

use std::hint::black_box;

use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::json;
use mortise_sdk::{PrivateKey, http, log, storage};

/// Tests make further versions by changing these letters in the built file.
const VERSION: &str = "edition-a";

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Opens its host to the plugin.
    #[allow(dead_code, reason = "the host reads it")]
    friend: Option<String>,
    /// Repeated in a panic.
    key: Option<Secret>,
    /// Shown as the plugin has it, beside a token that is signed with it.
    private_key: Option<PrivateKey>,
}

struct Unruly;

impl Strategy for Unruly {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::form_strategy("unruly", black_box(VERSION)).needs([
            Capability::Http,
            Capability::Log,
            Capability::Signing,
        ])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        let Some((name, argument)) = step.field("username").zip(step.field("password")) else {
            return Ok(Form::new([Field::text("username", "Name"), Field::text("password", "Argument")]).into());
        };
        match name {
            "loop" => loop {
                black_box(());
            },
            "memory" => drop(black_box((0..4096).map(|_| black_box(vec![1_u8; 1 << 20])).collect::<Vec<_>>())),
            "recursion" => _ = descend(0),
            "panic" => give_up(config.key.as_ref().map_or("", Secret::expose)),
            "huge" => return Ok(Form::new([]).message("x".repeat(8 << 20)).into()),
            "chatter" => (0..10_000).for_each(|_| log::write(log::Level::Info, "chatter")),
            "print" => println!("typed {argument}"),
            "storage" => drop(storage::get("key")),
            "fetch" => drop(http::Request::get(argument).send()?),
            "sign" => return show_key(config, argument),
            "script" => return Ok(Form::new([Field::text(argument, argument)]).title(argument).into()),
            _ => {}
        }
        Ok(Authenticated::new(name).amr(black_box(VERSION)).into())
    }
}

fn show_key(config: &Config, algorithm: &str) -> Result<Reply> {
    let key = config.private_key.as_ref().ok_or_else(|| Error::refused("there is no key"))?;
    let token = key.sign_jwt(algorithm, Some("first"), &json!({ "iss": "unruly" }))?;
    log::write(log::Level::Info, &format!("holds {key:?} and signed {token} with it"));
    Ok(Authenticated::new("signer").into())
}

#[inline(never)]
fn give_up(key: &str) {
    panic!("gave up with {key}");
}

fn descend(depth: u64) -> u64 {
    if black_box(true) { black_box(descend(depth + 1)) + 1 } else { depth }
}

mortise_sdk::export!(Unruly: Strategy);
