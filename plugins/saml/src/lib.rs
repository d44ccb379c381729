//! Sign in with a SAML 2.0 identity provider (the Web Browser SSO profile).

mod addresses;
mod assertion;
mod cache;
mod config;
mod connection_test;
mod decryption;
mod identity;
mod logout;
mod own_metadata;
mod provider;
mod refusal;
mod request;
mod response;
mod signatures;
#[cfg(test)]
mod tests;

use addresses::Addresses;
pub use config::Config;
use mortise_saml_xml::Hash;
use mortise_sdk::prelude::*;
use mortise_sdk::routes::{Request, Response, Routes};
use mortise_sdk::{Callback, clock};
use refusal::Refusal;
use request::Pending;

/// How far the provider's clock may be off, in seconds. Entra's `NotBefore` has no slack of its own.
const CLOCK_SKEW: i64 = 120;

/// The plugin.
pub struct Saml;

impl Strategy for Saml {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::redirect_strategy("saml", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .can([Ability::Unsolicited])
            .needs([Capability::Http, Capability::Log, Capability::OwnKey, Capability::Storage])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        let reply = match step.callback() {
            None => request::send(config, step),
            Some(callback) if step.is_unsolicited() => response::answer_unsolicited(config, callback),
            Some(callback) => finish_sign_in(config, step, callback),
        };
        Ok(reply?)
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }

    fn authority(config: &Config) -> Option<String> {
        config.authority()
    }
}

impl Routes for Saml {
    type Config = Config;

    fn serve(config: &Config, request: &Request) -> Result<Response> {
        let response = match (request.method.as_str(), request.path.as_str()) {
            ("GET", "/metadata") => own_metadata::serve(config),
            ("GET" | "POST", "/logout") if config.single_logout => logout::serve(config, request),
            _ => Ok(Response::new(404)),
        };
        match response {
            Ok(response) => Ok(response),
            Err(Refusal::Message(cause)) => Ok(Response::text(&cause).status(400)),
            Err(Refusal::Failure(error)) => Err(error),
        }
    }
}

mortise_sdk::export!(Saml: Strategy + ConnectionTest + Routes);

fn finish_sign_in(config: &Config, step: &Step, callback: &Callback) -> Result<Reply, Refusal> {
    let Some(pending) = step.recall::<Pending>() else { return Err("no request is waiting for it".into()) };
    let addresses = Addresses::of_callback(config, &step.callback_url)?;
    let statement = response::read(config, &addresses, &pending.request_id, callback)?;
    identity::identify(config, &statement)
}

fn now() -> i64 {
    i64::try_from(clock::now()).unwrap_or(i64::MAX)
}

/// The parts come from outside, and may be longer than a key can be.
fn storage_key(kind: &str, parts: &[&str]) -> String {
    format!("{kind}/{}", hex::encode(Hash::Sha256.digest(parts.join("\0").as_bytes())))
}
