//! Language files, choosing a language, and what is left of English on a translated page.

use std::fs;

use crate::support::{Browser, PASSWORD, Reply, Server, Value, authorize_url, json, succeeds, text};

const CONFIG: &str = "template_dir = 'templates'\n[[tenants]]\nid = 'shop'";

/// A server that is not started yet, with files below `templates/languages`.
fn prepare(files: &[(&str, &str)]) -> Server {
    let server = Server::prepare(CONFIG);
    for (name, content) in files {
        let path = server.path(&format!("templates/languages/{name}"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    server
}

fn start(files: &[(&str, &str)]) -> Server {
    let mut server = prepare(files);
    server.restart();
    server
}

async fn open_in(server: &Server, languages: &str, path: &str) -> Reply {
    server.get(path).header("accept-language", languages).await
}

#[track_caller]
fn assert_shows(page: &Reply, words: &[&str]) {
    for word in words {
        assert!(page.text.contains(*word), "`{word}` is not in {}", page.text);
    }
}

#[tokio::test]
async fn a_file_adds_a_language_to_pages_plugins_forms_and_mails() {
    let saved_on_windows = "\u{feff}{\r\n\"Sign in\": \"Entrar\",\r\n\"Password\": \"Senha\",\r\n\
                            \"An account has been made for you. Choose your password at this link.\": \"Escolha agora\"\r\n}";
    let server = start(&[("pt.json", saved_on_windows)]);

    let page = open_in(&server, "ja, de;q=0.5, pt-BR;q=0.8", "/signin").await;
    assert_shows(&page, &[r#"lang="pt" dir="ltr""#, "Entrar", "Senha", "Username or email"]);
    assert_shows(&Browser::new(&server).open(&authorize_url("&ui_locales=ja+pt-BR+de")).await, &["Entrar"]);
    let discovery = server.get("/.well-known/openid-configuration").await.ok();
    assert_eq!(discovery["ui_locales_supported"], json!(["en", "de", "fr", "pt"]));

    let invited = json!({ "email": "rui@example.org", "invite": true, "locale": "pt-BR" });
    server.admin("POST", "/users").json(invited).await.ok();
    assert_eq!(server.mailed("rui@example.org", "Escolha").await, "agora");
}

#[tokio::test]
async fn a_tenants_files_are_its_own() {
    let server = start(&[("shop/en.json", r#"{"Sign in": "Step <inside>"}"#), ("shop/ar.json", "{}")]);
    assert_shows(&server.get("/t/shop/signin").await, &["Step &lt;inside&gt;"]);
    assert_shows(&open_in(&server, "ar, de;q=0.5", "/t/shop/signin").await, &[r#"lang="ar" dir="rtl""#]);

    assert!(!server.get("/signin").await.text.contains("Step &lt;"));
    assert_shows(&open_in(&server, "ar, de;q=0.5", "/signin").await, &[r#"lang="de" dir="ltr""#]);
}

#[test]
fn a_broken_file_is_named_with_the_text_at_fault() {
    let server = prepare(&[("shop/es.json", r#"{"Continue with {provider}": "Continuar"}"#)]);
    let output = server.command("config check").output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success());
    let cause = r#"shop/es.json lacks {provider} in the translation of "Continue with {provider}""#;
    assert!(message.contains(cause), "{message}");
}

#[test]
fn the_list_of_texts_is_a_language_file_that_keeps_what_is_translated() {
    let server = prepare(&[("es.json", r#"{"Sign in": "Entrar"}"#)]);
    let listed = succeeds(&mut server.command("texts es"));
    let texts: Value = serde_json::from_str(&listed).unwrap();
    assert_eq!(texts["Sign in"], "Entrar");
    assert_eq!(texts["Continue with {provider}"], "");

    fs::write(server.path("templates/languages/es.json"), &listed).unwrap();
    assert_eq!(succeeds(&mut server.command("texts es")), listed);
}

#[tokio::test]
async fn a_broken_rule_is_translated_and_stays_as_it_was_for_programs() {
    let server = Server::start("registration.open = true");
    let details = json!({ "email": "kim@example.org", "username": "a b", "password": PASSWORD });
    let register = || server.post("/v1/auth/register").json(details.clone());
    let english = register().await.fails(400, "invalid_request");
    assert_eq!(english["detail"], "`username` may have only letters, digits, `-`, `_` and `.`");
    let german = register().header("accept-language", "de").await.fails(400, "invalid_request");
    assert!(text(&german["errors"][0]["detail"]).starts_with("darf nur Buchstaben"), "{german}");

    let wrong_redirect = "/oauth/authorize?client_id=web&response_type=code&redirect_uri=https://other.example.org/";
    open_in(&server, "de", wrong_redirect).await.fails_saying(400, "ist für diese App nicht registriert");
    server.get(&format!("{wrong_redirect}&ui_locales=fr")).await.fails_saying(400, "n’est pas enregistrée");
}

#[tokio::test]
async fn the_account_page_has_readable_providers_and_times_for_a_script() {
    let server = Server::start("[[strategies]]\nid = 'second'\nplugin = 'totp'");
    let mut browser = Browser::new(&server);
    browser.sign_in("/signin", "sam").await;
    assert_shows(&browser.open("/account").await, &["Add Authenticator app", "<time datetime=\"", " UTC</time>"]);

    let german = browser.send(server.get("/account").header("accept-language", "de")).await;
    assert_shows(&german, &["Authenticator-App hinzufügen", "<strong>Passwort</strong>"]);
}
