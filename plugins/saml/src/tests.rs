mod encryption;
mod logout;
mod metadata;
mod people;
mod requests;
mod responses;
#[path = "../../../tests/support/saml_provider.rs"]
mod saml_provider;

use std::sync::LazyLock;

use mortise_saml_xml::{Element, ns};
use mortise_sdk::http::Response;
use mortise_sdk::testing::{Answer, CALLBACK_URL, Instance, ROUTES_URL, Value, json};
use mortise_sdk::{Error, routes};
use saml_provider::{Claims, ENTITY_ID, Key, message_at};

use crate::Saml;

const METADATA_URL: &str = "https://idp.example/metadata";
static KEY: LazyLock<Key> = LazyLock::new(Key::generate);
static OTHER_KEY: LazyLock<Key> = LazyLock::new(Key::generate);

fn instance(mut config: Value) -> Instance<Saml> {
    config["metadata_url"] = METADATA_URL.into();
    let saml = Instance::new(config);
    publish(&saml, &saml_provider::metadata(&[&KEY]));
    saml
}

fn publish(saml: &Instance<Saml>, metadata: &str) {
    saml.on("GET", METADATA_URL, Response::new(200, metadata));
}

fn now(saml: &Instance<Saml>) -> i64 {
    saml.now().try_into().unwrap()
}

/// A whole sign-in. `respond` gets the right claims, and writes the response.
fn sign_in(saml: &Instance<Saml>, respond: impl FnOnce(Claims) -> String) -> Answer {
    let mut flow = saml.sign_in();
    let claims = Claims::answering(&flow.start().redirect().url, now(saml));
    flow.post_callback(&claims.form(&respond(claims.clone())))
}

/// A sign-in with changed claims, which are properly signed.
fn sign_in_with(saml: &Instance<Saml>, change: impl FnOnce(Claims) -> Claims) -> Answer {
    sign_in(saml, |claims| change(claims).signed_by(&KEY))
}

#[track_caller]
fn assert_refused(answer: &Answer, cause: &str) {
    let error = answer.error();
    assert!(matches!(&error, Error::Refused(why) if why.contains(cause)), "not `{cause}`: {error:?}");
}
