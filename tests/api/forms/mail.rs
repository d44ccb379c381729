//! The console's page for the mail server, and the overview's step that leads there.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use super::html::{PageForm, notice};
use crate::support::*;

const SMTP_PASSWORD: &str = "typed-smtp-secret";

/// The port of an SMTP server that accepts no password.
fn refusing_server() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let mut writer = &stream;
            let _ = writer.write_all(b"220 ready\r\n");
            for line in BufReader::new(&stream).lines().map_while(Result::ok) {
                let is_greeting = line.starts_with("EHLO");
                let reply = if is_greeting { "250-hello\r\n250 AUTH PLAIN\r\n" } else { "535 Wrong password\r\n" };
                let _ = writer.write_all(reply.as_bytes());
            }
        }
    });
    port.to_string()
}

async fn save_server(server: &Server, browser: &mut Browser<'_>, port: &str) -> Reply {
    let form = PageForm::of(&browser.open("/console/mail").await, "save")
        .with("mail.host", "127.0.0.1")
        .with("mail.port", port)
        .with("mail.encryption", "none")
        .with("mail.username", "mortise")
        .with("mail.password", SMTP_PASSWORD)
        .with("mail.from", "id@example.org");
    browser.send(form.request(server)).await
}

#[tokio::test]
async fn a_test_tells_the_cause_and_the_password_goes_nowhere_else() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    assert!(browser.sign_in("/console", "ada").await.text.contains("Set up mail"));

    let saved = save_server(&server, &mut browser, &refusing_server()).await;
    assert_eq!(notice(&saved), "Saved.");
    assert!(!saved.text.contains(SMTP_PASSWORD));
    assert!(!browser.open("/console").await.text.contains("Set up mail"));

    let test = PageForm::of(&saved, "test").with("email", "ada@example.org");
    let tested = browser.send(test.request(&server)).await;
    assert!(tested.text.contains("The test failed") && tested.text.contains("Wrong password"), "{}", tested.text);

    let moved = PageForm::of(&tested, "save").with("mail.host", "smtp.example.org");
    let refused = browser.send(moved.request(&server)).await;
    assert!(refused.text.contains("Password must be typed again"), "{}", refused.text);
}

#[tokio::test]
async fn a_server_in_the_file_is_locked() {
    let server =
        Server::start("mail = { smtp_url = 'smtps://me:file-secret@smtp.example.org', from = 'id@example.org' }");
    let page = Browser::new(&server).sign_in("/console/mail", "ada").await;
    assert!(page.text.contains("The server is locked") && !page.text.contains("file-secret"), "{}", page.text);
    assert!(PageForm::find(&page, "save").is_none());
}

#[tokio::test]
async fn an_operator_who_is_no_admin_cannot_lead_mail_elsewhere() {
    let server = Server::start("[[roles]]\nid = 'operations'\npermissions = ['operator']");
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["operations"] })).await.ok();
    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/console/mail", "sam").await;
    assert!(page.text.contains("Only an admin can change the mail server"), "{}", page.text);

    let save = PageForm::of(&page, "test")
        .with("action", "save")
        .with("mail.host", "smtp.example.org")
        .with("mail.encryption", "tls")
        .with("mail.from", "id@example.org");
    let refused = browser.send(save.request(&server)).await;
    assert_eq!(refused.status, 403);
    assert!(refused.text.contains("This needs the role admin."), "{}", refused.text);
}

#[tokio::test]
async fn a_test_uses_what_is_typed_and_keeps_it_unsaved() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let port = refusing_server();
    let test = PageForm::of(&browser.sign_in("/console/mail", "ada").await, "test")
        .with("mail.host", "127.0.0.1")
        .with("mail.port", &port)
        .with("mail.encryption", "none")
        .with("mail.username", "mortise")
        .with("mail.password", SMTP_PASSWORD)
        .with("mail.from", "id@example.org")
        .with("email", "kim@example.org");
    let tested = browser.send(test.request(&server)).await;
    assert!(tested.text.contains("Wrong password") && !tested.text.contains(SMTP_PASSWORD), "{}", tested.text);
    assert!(browser.open("/console/mail").await.text.contains("There is no mail server yet"));

    // A username without its password would be refused, so that was kept too.
    let save = PageForm::of(&tested, "save");
    assert_eq!(save.get("mail.port"), Some(port.as_str()));
    assert_eq!(save.get("email"), Some("kim@example.org"));
    assert_eq!(notice(&browser.send(save.request(&server)).await), "Saved.");
}

#[tokio::test]
async fn a_test_sends_the_stored_password_to_no_other_server_or_account() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    browser.sign_in("/console", "ada").await;
    let saved = save_server(&server, &mut browser, &refusing_server()).await;

    let test = PageForm::of(&saved, "test").with("email", "ada@example.org");
    let other_port = refusing_server();
    for (name, value) in [
        ("mail.host", "localhost"),
        ("mail.port", other_port.as_str()),
        ("mail.encryption", "tls"),
        ("mail.username", "other"),
    ] {
        let refused = browser.send(test.clone().with(name, value).request(&server)).await;
        refused.fails_saying(400, "Password must be typed again");
        assert_eq!(PageForm::of(&refused, "test").get(name), Some(value));
    }
}

#[tokio::test]
async fn tls_against_a_plain_port_points_to_the_encryption() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    browser.sign_in("/console", "ada").await;
    let saved = save_server(&server, &mut browser, &refusing_server()).await;

    let test = PageForm::of(&saved, "test").with("email", "ada@example.org").with("mail.password", SMTP_PASSWORD);
    for encryption in ["tls", "start_tls"] {
        let tested = browser.send(test.clone().with("mail.encryption", encryption).request(&server)).await;
        assert!(tested.text.contains("check that Encryption suits the port"), "{}", tested.text);
        assert!(!tested.text.contains("Connection error"), "{}", tested.text);
    }
}

#[tokio::test]
async fn only_an_admin_tests_unsaved_values() {
    let server = Server::start("[[roles]]\nid = 'operations'\npermissions = ['operator']");
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["operations"] })).await.ok();
    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/console/mail", "sam").await;
    let test = PageForm::of(&page, "test").with("email", "sam@example.org");
    assert!(browser.send(test.clone().request(&server)).await.text.contains("No mail server is saved"));

    let typed = test
        .with("!version", version_of(&page))
        .with("mail.host", "127.0.0.1")
        .with("mail.port", &refusing_server())
        .with("mail.encryption", "none")
        .with("mail.from", "id@example.org");
    browser.send(typed.request(&server)).await.fails_saying(403, "This needs the role admin.");
}

/// That of the server's form, even if it has no button.
fn version_of(page: &Reply) -> &str {
    let (_, rest) = page.text.split_once(r#"name="!version" value=""#).unwrap();
    rest.split_once('"').unwrap().0
}
