//! Listeners and senders in the file, the API and the console, and who may see and change them.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};

use crate::support::*;

const SECRET: &str = "whsec_AAECAwQFBgcICQoLDA0ODxAREhMUFRYX";
/// For records that nothing is delivered to.
const UNUSED_URL: &str = "https://service.invalid/in";

const MANAGERS: &str = r#"
roles = [
    { id = "viewer", permissions = ["strategies:read"] },
    { id = "runner", permissions = ["strategies:read", "events:read", "users:write", "operator"] },
]

[[users]]
username = "vic"
password = "plum orchard ladder 58"
roles = ["viewer"]

[[users]]
username = "ron"
password = "plum orchard ladder 58"
roles = ["runner"]
"#;

fn listener(url: &str) -> Value {
    json!({ "plugin": "webhook", "events": ["group.*"], "config": { "url": url, "secret": SECRET } })
}

fn sender(id: &str, channel: &str, url: &str) -> Value {
    let config = json!({ "url": url, "token": "stored-token", "body": { "to": "{{to}}", "text": "{{text}}" } });
    json!({ "id": id, "plugin": "http-sender", "channel": channel, "config": config })
}

/// The URL of a service that answers every request with this status, and the bodies that it gets.
fn service(status: &'static str) -> (String, Receiver<Value>) {
    let socket = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/in", socket.local_addr().unwrap());
    let (received, bodies) = channel();
    std::thread::spawn(move || {
        for stream in socket.incoming().flatten() {
            let mut reader = BufReader::new(stream);
            let mut length = 0;
            let mut line = String::new();
            while reader.read_line(&mut line).unwrap() > 2 {
                if let Some(value) = line.to_lowercase().strip_prefix("content-length:") {
                    length = value.trim().parse().unwrap();
                }
                line.clear();
            }
            let mut body = vec![0; length];
            reader.read_exact(&mut body).unwrap();
            let _ = received.send(serde_json::from_slice::<Value>(&body).unwrap());
            write!(reader.get_mut(), "HTTP/1.1 {status}\r\ncontent-length: 0\r\nconnection: close\r\n\r\n").unwrap();
        }
    });
    (url, bodies)
}

#[tokio::test]
async fn both_kinds_are_created_changed_and_deleted_without_showing_their_secrets() {
    let server = Server::start("");
    let kinds = [
        ("listener", "webhook", listener(UNUSED_URL), "secret", SECRET),
        ("sender", "texts", sender("texts", "sms", UNUSED_URL), "token", "stored-token"),
    ];
    for (kind, id, record, key, secret) in kinds {
        let all = format!("/{kind}s");
        let one = format!("{all}/{id}");
        let created = server.admin("POST", &all).json(record.clone()).await.ok();
        assert_eq!((&created["id"], &created["problem"]), (&json!(id), &Value::Null));
        assert_eq!(created["secret_keys"], json!([key]));
        server.admin("POST", &all).json(record).await.fails_saying(409, "has that id");

        let moved = json!({ "config": { "url": "https://other.invalid/in" } });
        server.admin("PATCH", &one).json(moved.clone()).await.fails_saying(400, "must be entered again");
        server.admin("POST", &format!("{one}/test")).json(moved).await.fails_saying(400, "must be entered again");
        server.admin("PATCH", &one).json(json!({ "enabled": false })).await.ok();
        let listed = server.admin("GET", &all).await.ok();
        assert_eq!(listed["items"][0]["enabled"], false);

        server.admin("DELETE", &one).await.ok();
        server.admin("GET", &one).await.fails(404, "not_found");
        for action in ["created", "updated", "deleted"] {
            let events = server.admin("GET", &format!("/events?type={kind}.{action}")).await.ok();
            assert_eq!(events["items"].as_array().unwrap().len(), 1, "{events}");
            assert!(!format!("{created}{listed}{events}").contains(secret));
        }
    }
}

#[tokio::test]
async fn a_misspelt_event_and_a_plugin_of_another_kind_are_refused() {
    let server = Server::start("");
    let mut misspelt = listener(UNUSED_URL);
    misspelt["events"] = json!(["users.*"]);
    server.admin("POST", "/listeners").json(misspelt).await.fails_saying(400, "matches no type of event");

    let hook = json!({ "plugin": "rules", "events": ["*"] });
    server.admin("POST", "/listeners").json(hook).await.fails_saying(400, "does not export");
    let absent = json!({ "plugin": "later", "channel": "mail" });
    server.admin("POST", "/senders").json(absent).await.fails_saying(400, "is not loaded");
}

#[tokio::test]
async fn only_an_admin_changes_them_or_sees_a_sender() {
    let server = Server::start(MANAGERS);
    let records = [("listener", "webhook", listener(UNUSED_URL)), ("sender", "it", sender("it", "sms", UNUSED_URL))];
    let runner = server.token_of("ron", "admin").await;
    for (kind, id, record) in records {
        server.admin("POST", &format!("/{kind}s")).json(record.clone()).await.ok();
        let changes = [
            ("POST", format!("{kind}s")),
            ("POST", format!("{kind}-tests")),
            ("POST", format!("{kind}s/{id}/test")),
            ("PATCH", format!("{kind}s/{id}")),
            ("DELETE", format!("{kind}s/{id}")),
            ("POST", format!("tenants/default/{kind}s")),
        ];
        for (method, path) in changes {
            let request = server.request(method, &format!("/v1/admin/{path}")).bearer(&runner);
            request.json(record.clone()).await.fails_saying(403, "the role admin");
        }
    }

    server.get("/v1/admin/listeners").bearer(&runner).await.ok();
    server.get("/v1/admin/senders").bearer(&runner).await.fails_saying(403, "the role admin");
    let viewer = server.token_of("vic", "admin").await;
    server.get("/v1/admin/listeners").bearer(&viewer).await.fails_saying(403, "events:read");
}

#[tokio::test]
async fn the_operator_manages_those_of_another_tenant() {
    let server = Server::start("");
    server.admin("POST", "/tenants").json(json!({ "id": "acme" })).await.ok();
    server.admin("POST", "/tenants/acme/listeners").json(listener(UNUSED_URL)).await.ok();
    server.admin("GET", "/tenants/acme/listeners/webhook").await.ok();
    server.admin("GET", "/listeners/webhook").await.fails(404, "not_found");
}

#[tokio::test]
async fn a_channel_has_one_enabled_sender_and_the_files_goes_first() {
    let server = Server::start("");
    let create = |id: &str, channel: &str| server.admin("POST", "/senders").json(sender(id, channel, UNUSED_URL));
    create("first", "sms").await.ok();
    create("post", "mail").await.ok();
    create("second", "sms").await.fails_saying(400, "while the sender `first` is enabled");

    server.configure("[[senders]]\nplugin = 'later'\nchannel = 'sms'");
    assert_eq!(server.admin("GET", "/senders/first").await.ok()["enabled"], false);
    assert_eq!(server.admin("GET", "/senders/post").await.ok()["enabled"], true);
    let enable = server.admin("PATCH", "/senders/first").json(json!({ "enabled": true }));
    enable.await.fails_saying(400, "while the sender `later` is enabled");
}

#[tokio::test]
async fn the_files_mail_server_is_not_replaced_at_run_time() {
    let server = Server::start("mail = { smtp_url = 'smtp://mail.invalid', from = 'id@example.org' }");
    server.admin("POST", "/senders").json(sender("post", "mail", UNUSED_URL)).await.fails_saying(409, "mail.smtp_url");
    server.admin("POST", "/senders").json(sender("texts", "sms", UNUSED_URL)).await.ok();
}

#[tokio::test]
async fn the_file_owns_what_it_declares_and_the_overview_names_what_cannot_run() {
    let file = "[[listeners]]\nplugin = 'later'\nevents = ['*']\n[[senders]]\nplugin = 'later'\nchannel = 'sms'";
    let server = Server::start(file);
    let mut browser = Browser::new(&server);
    let overview = browser.sign_in("/console", "ada").await;

    for kind in ["listener", "sender"] {
        let one = format!("/{kind}s/later");
        server.admin("DELETE", &one).await.fails(409, "declared");
        assert!(overview.text.contains(&format!("The {kind} later cannot run")), "{}", overview.text);
        assert!(browser.open(&format!("/console/{kind}s")).await.text.contains("Unavailable"));
        let page = browser.open(&format!("/console{one}")).await;
        assert!(page.text.contains(&format!("declares this {kind}")), "{}", page.text);
    }

    server.configure("");
    for one in ["/listeners/later", "/senders/later"] {
        assert_eq!(server.admin("GET", one).await.ok()["enabled"], false);
        server.admin("DELETE", one).await.ok();
    }
}

#[tokio::test]
async fn the_test_of_a_listener_delivers_one_event_and_saves_nothing() {
    let server = Server::start("");
    let (url, bodies) = service("200 OK");
    let test = server.admin("POST", "/listener-tests").json(listener(&url)).await.ok();
    assert_eq!(test["passed"], true, "{test}");
    assert_eq!(bodies.try_recv().unwrap()["type"], "listener.tested");
    server.admin("GET", "/listeners/webhook").await.fails(404, "not_found");

    let (url, _bodies) = service("401 Unauthorized");
    let test = server.admin("POST", "/listener-tests").json(listener(&url)).await.ok();
    assert!(text(&test["finding"]).starts_with("Delivery: It did not accept the event"), "{test}");
}

#[tokio::test]
async fn the_test_of_a_sender_mails_the_caller_and_sends_no_text_message() {
    let server = Server::start("");
    let token = server.token_of("ada", "admin").await;
    let (url, bodies) = service("200 OK");
    let test = |channel: &str| server.post("/v1/admin/sender-tests").bearer(&token).json(sender("it", channel, &url));

    assert_eq!(test("mail").await.ok()["checks"][1]["outcome"], "passed");
    assert_eq!(bodies.try_recv().unwrap()["to"], "ada@example.org");
    assert_eq!(test("sms").await.ok()["checks"][1]["outcome"], "not_tried");
    assert!(bodies.try_recv().is_err());
}
