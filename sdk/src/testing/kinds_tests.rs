//! The kit's support for listeners, senders, routes and jobs, and for the capabilities that came with them.

use std::time::Duration;

use super::{Host, ListenerInstance, ROUTES_URL, SenderInstance, json};
use crate::log::{self, Level};
use crate::prelude::*;
use crate::routes::{self, Request, Response};
use crate::{Event, Listener, Outgoing, Routes, Scheduled, Sender, groups, own_key, sessions, users};

#[derive(Deserialize, JsonSchema)]
struct Config {
    word: String,
}

/// Logs what it is given, after the word in its configuration.
struct Parrot;

fn repeat(config: &Config, what: &str) {
    log::write(Level::Info, &format!("{} {what}", config.word));
}

impl Listener for Parrot {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::listener("parrot", "1.0.0").needs([Capability::Log, Capability::Users])
    }

    fn handle(config: &Config, event: &Event) -> Result<()> {
        repeat(config, &format!("{} {} {}", event.id, event.kind, event.data));
        Ok(())
    }
}

impl Sender for Parrot {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::sender("parrot", "1.0.0").needs([Capability::Log])
    }

    fn send(config: &Config, message: &Outgoing) -> Result<()> {
        let body = message.html.as_ref().unwrap_or(&message.text);
        repeat(config, &format!("{} {} {body}", message.id, message.channel));
        Ok(())
    }
}

impl Routes for Parrot {
    type Config = Config;

    fn serve(config: &Config, request: &Request) -> Result<Response> {
        if let Some(subject) = request.param("sign-out") {
            routes::end_sessions(&subject);
        }
        repeat(config, &format!("{:?} {}", request.header("x-key"), request.is_internal()));
        Ok(Response::text(&routes::url(&request.path)?))
    }
}

impl Scheduled for Parrot {
    type Config = Config;

    fn run_job(config: &Config) -> Result<Duration> {
        repeat(config, "job");
        Ok(Duration::from_millis(60_500))
    }
}

fn listener() -> ListenerInstance<Parrot> {
    ListenerInstance::new(json!({ "word": "got" }))
}

fn directory(permissions: &[&str]) -> Host {
    let host = Host::lending([Capability::Users]);
    for permission in permissions {
        host.grant(permission);
    }
    host.add_user("1", json!({ "username": "ada", "email": "ada@example.org" }));
    host
}

#[test]
fn a_new_event_has_a_new_id_and_a_repeat_has_the_same() {
    let parrot = listener();
    let event = parrot.event("user.created", json!({}));
    parrot.handle(&event).unwrap();
    parrot.handle(&event).unwrap();
    parrot.deliver("user.deleted", json!({ "n": 1 })).unwrap();

    let repeated = "got event-1 user.created {}";
    assert_eq!(parrot.log_lines(), [repeated, repeated, r#"got event-2 user.deleted {"n":1}"#]);
}

#[test]
fn each_message_has_a_new_id_and_a_mail_has_html() {
    let parrot = SenderInstance::<Parrot>::new(json!({ "word": "got" }));
    parrot.send_text("+12025550123", "1 < 2").unwrap();
    parrot.send_mail("ada@example.org", "Sums", "1 < 2").unwrap();
    assert_eq!(parrot.log_lines(), ["got message-1 sms 1 < 2", "got message-2 mail <p>1 &lt; 2</p>"]);
}

#[test]
fn listeners_and_senders_name_what_a_configuration_lacks() {
    assert_eq!(ListenerInstance::<Parrot>::problems(json!({}))[0].field, "word");
    assert_eq!(SenderInstance::<Parrot>::problems(json!({}))[0].field, "word");
}

#[test]
fn a_route_gets_the_configuration_the_request_and_its_url() {
    let parrot = listener();
    let request = Request::new("GET", "/here?a=1", "").with_header("X-Key", "k").internal();
    let response = parrot.serve::<Parrot>(request).unwrap();
    assert_eq!(response.body, format!("{ROUTES_URL}/here").into_bytes());
    assert_eq!(parrot.log_lines(), [r#"got Some("k") true"#]);
}

#[test]
fn a_job_gets_the_configuration_and_pauses_for_whole_seconds() {
    let parrot = listener();
    assert_eq!(parrot.run_job::<Parrot>().unwrap(), Duration::from_secs(60));
    assert_eq!(parrot.log_lines(), ["got job"]);
}

#[test]
fn both_ways_to_end_sessions_show_in_one_list() {
    let parrot = listener();
    parrot.grant("users:write");
    parrot.add_user("1", json!({}));

    parrot.serve::<Parrot>(Request::new("POST", "/?sign-out=s1", "")).unwrap();
    parrot.call(|| sessions::end_all("1")).unwrap();
    assert!(matches!(parrot.call(|| sessions::end_all("2")), Err(Error::NotFound(_))));
    assert_eq!(parrot.signed_out(), ["s1", "1"]);
}

#[test]
#[should_panic(expected = "only a route may end sessions")]
fn a_subjects_sessions_end_only_in_a_route() {
    listener().call(|| routes::end_sessions("s1"));
}

#[test]
#[should_panic(expected = "does not ask for `log`")]
fn a_bare_host_lends_only_what_it_is_told_to() {
    Host::lending([Capability::Storage]).call(|| log::write(Level::Info, "hello"));
}

#[test]
fn reading_and_writing_users_need_a_permission_each() {
    let read = directory(&["users:write"]).call(|| users::get("1"));
    assert!(matches!(read, Err(Error::Refused(why)) if why.contains("users:read")));

    let written = directory(&["users:read"]).call(|| users::change("1", &json!({ "enabled": false })));
    assert!(matches!(written, Err(Error::Refused(why)) if why.contains("users:write")));
}

#[test]
fn a_user_is_found_by_a_link_but_not_by_an_unconfirmed_address() {
    let host = directory(&["users:read"]);
    host.add_link("1", json!({ "instance": "github", "subject": "42" }));

    assert_eq!(host.call(|| users::find_by_link("github", "42")).unwrap().unwrap().id, "1");
    assert_eq!(host.call(|| users::links("1")).unwrap()[0].subject, "42");
    assert_eq!(host.call(|| users::find("ada@example.org")).unwrap(), None);
}

#[test]
fn a_group_takes_its_memberships_with_it() {
    let host = directory(&["users:read", "users:write"]);
    host.add_group("staff", &["1"]);
    assert_eq!(host.call(|| groups::members("staff", None)).unwrap().items[0].id, "1");

    host.call(|| groups::delete("staff")).unwrap();
    assert_eq!(host.call(|| groups::find("staff")).unwrap(), None);
    assert!(host.members("staff").is_empty());
}

#[test]
fn the_own_key_refuses_another_algorithm() {
    let host = Host::lending([Capability::OwnKey]);
    let ciphertext = host.encrypt_for_own_key("RSA-OAEP", b"hello");

    let decrypted = host.call(|| own_key::decrypt("RSA-OAEP-256", &ciphertext));
    assert!(matches!(decrypted, Err(Error::Refused(why)) if why.contains("cannot decrypt")));
    let signed = host.call(|| own_key::sign("HS256", b"hello"));
    assert!(matches!(signed, Err(Error::Refused(why)) if why.contains("RS256")));
}
