use super::{Instance, json};
use crate::http::{Request, Response};
use crate::prelude::*;
use crate::{Credential, accounts, storage, throttle};

#[derive(Deserialize, JsonSchema)]
struct Config {
    url: Option<BaseUrl>,
}

/// Asks for a word, and counts each sign-in in a credential.
struct Probe;

impl Strategy for Probe {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::form_strategy("probe", "1.0.0")
            .needs([Capability::Http, Capability::Storage, Capability::Throttle, Capability::Accounts])
            .reaches(["*.cdn.example"])
    }

    fn step(_: &Config, step: &Step) -> Result<Reply> {
        match (step.recall::<String>(), step.field("word")) {
            (None, _) => Reply::from(Form::new([Field::text("word", "Word")])).remember(&"open"),
            (Some(word), Some(typed)) if word == typed => {
                let counter = accounts::credentials("s1").pop().unwrap_or_else(|| Credential::new("count", "Count"));
                Ok(Authenticated::new("s1").change(counter.put(&())?).into())
            }
            (Some(_), _) => Ok(Reply::wrong_credentials("No.")),
        }
    }

    fn authority(config: &Config) -> Option<String> {
        config.url.as_ref().map(BaseUrl::to_string)
    }
}

fn probe() -> Instance<Probe> {
    Instance::new(json!({ "url": "https://api.example/v1" }))
}

#[test]
#[should_panic(expected = "the manifest does not ask for `passwords`")]
fn a_capability_must_be_asked_for() {
    probe().call(|| crate::passwords::verify(None, "secret"));
}

#[test]
#[should_panic(expected = "was used outside a call to the plugin")]
fn no_capability_works_between_calls() {
    probe().call(|| storage::get("key"));
    storage::get("key");
}

#[test]
fn only_named_hosts_are_reached() {
    let probe = probe();
    probe.allow_host("extra.example");
    let reaches = |url: &str| {
        probe.on("GET", url, Response::new(204, ""));
        probe.call(|| Request::get(url).send()).is_ok()
    };
    for url in ["https://api.example/other", "https://a.cdn.example/", "http://extra.example:81/"] {
        assert!(reaches(url), "{url}");
    }
    for url in ["https://api.example:8443/", "http://api.example/", "https://cdn.example/", "https://xcdn.example/"] {
        assert!(!reaches(url), "{url}");
    }
}

#[test]
fn state_outlives_a_wrong_credential() {
    let probe = probe();
    let mut flow = probe.sign_in();
    flow.start();
    assert_eq!(flow.submit(&[("word", "shut")]).denied(), "wrong-credentials");
    assert_eq!(flow.submit(&[("word", "open")]).authenticated().subject, "s1");
}

#[test]
fn of_two_racing_changes_one_is_stored() {
    let probe = probe();
    let sign_in = || {
        let mut flow = probe.sign_in();
        flow.start();
        flow.submit(&[("word", "open")])
    };
    let (first, second) = probe.race(|| (sign_in(), sign_in()));
    first.authenticated();
    assert!(matches!(second.error(), Error::Refused(_)));
    sign_in().authenticated();
    assert_eq!(probe.credentials("s1")[0].version, 2);
}

#[test]
fn another_subject_than_the_expected_one_is_refused() {
    let probe = probe();
    let mut flow = probe.confirm("s2");
    flow.start();
    assert!(matches!(flow.submit(&[("word", "open")]).error(), Error::Refused(_)));
    assert!(probe.credentials("s1").is_empty());
}

#[test]
fn entries_and_limits_expire_by_the_clock() {
    let probe = probe();
    let hit = || probe.call(|| throttle::hit("key", 1, 60));
    probe.call(|| storage::set("key", b"value", 60));
    assert_eq!(hit(), Ok(()));

    probe.advance(59);
    assert!(probe.call(|| storage::get("key")).is_some());
    assert_eq!(hit(), Err(Error::RetryAfter(1)));

    probe.advance(1);
    assert!(probe.call(|| storage::take("key")).is_none());
    assert_eq!(hit(), Ok(()));
}
