//! A check that cannot run is a refusal.

use crate::support::*;

const NEW_PASSWORD: &str = "quiet violet harbour 3";

#[tokio::test]
async fn a_leavers_password_does_not_work_while_the_directory_cannot_be_asked() {
    let server = Server::with_roster(&roster("sam = []", "provision = true")).await;
    let tokens = server.password_grant("sam", "openid").await.ok();

    for cannot_run in [WRONG_HASH, "enabled = false"] {
        server.configure(&roster("", &format!("provision = true\n{cannot_run}")));
        server.login("sam", PASSWORD).await.fails(503, "unavailable");
        server.refresh(&tokens).await.fails(503, "temporarily_unavailable");
        server.login("ada", PASSWORD).await.ok();
    }

    server.configure(&roster("", "provision = true"));
    server.login("sam", PASSWORD).await.fails(403, "account_disabled");
}

#[tokio::test]
async fn groups_that_cannot_be_confirmed_let_nobody_in_but_those_of_a_disabled_instance_do_not_matter() {
    let server = Server::with_roster(&roster("sam = ['staff']", "")).await;
    server.login_at_roster("sam", "1234").await.ok();

    server.configure(&roster("sam = ['staff']", WRONG_HASH));
    server.login("sam", PASSWORD).await.fails(503, "unavailable");

    server.configure(&roster("sam = ['staff']", "enabled = false"));
    assert_eq!(server.login("sam", PASSWORD).await.ok()["user"]["groups"], json!([]));
}

#[tokio::test]
async fn a_provider_that_is_never_asked_again_keeps_nobody_out_while_it_cannot_run() {
    let ci = OtherIssuer::new();
    let config = |keys: &str| format!("[[strategies]]\nid = 'password'\nplugin = 'userpass'\n{}", ci.instance(keys));
    let server = Server::start(&config("provision = true"));
    server.admin("POST", "/users/sam/identities").json(json!({ "instance": "ci", "subject": "7" })).await.ok();

    server.configure(&config(&format!("provision = true\n{WRONG_HASH}")));
    server.login("sam", PASSWORD).await.ok();
}

#[tokio::test]
async fn a_password_does_not_go_to_another_instance_while_its_own_cannot_run() {
    let config = |keys: &str| {
        format!(
            "[[strategies]]\nid = 'password'\nplugin = 'userpass'\n{keys}\n\
             [[strategies]]\nid = 'other'\nplugin = 'userpass'"
        )
    };
    let server = Server::start(&config(""));
    server.configure(&config(WRONG_HASH));

    server.admin("PATCH", "/users/sam").json(json!({ "password": NEW_PASSWORD })).await.fails(503, "unavailable");
    server.sign_in_at("other", "sam", NEW_PASSWORD).await.fails(400, "invalid_grant");
}

#[tokio::test]
async fn one_mailbox_does_not_count_twice_while_the_first_factor_cannot_run() {
    let config = |settings: &str, keys: &str| {
        format!(
            "{settings}\n[[strategies]]\nid = 'password'\nplugin = 'userpass'\n\
             [[strategies]]\nid = 'corp'\nplugin = 'roster'\nconfig.people.sam = []\n{keys}\n\
             [[strategies]]\nid = 'mail'\nplugin = 'email-code'\nfactor = 'second'"
        )
    };
    let server = Server::with_roster(&config("", "")).await;
    let identity = json!({ "instance": "mail", "subject": "sam@example.org" });
    server.admin("POST", "/users/sam/identities").json(identity).await.ok();
    let asked = server.login_at_roster("sam", "1234").await.fails(401, "challenge_required");
    let code = server.mailed("sam@example.org", " is:").await;

    // Nothing says any longer whether `corp` relies on the mailbox too.
    server.configure(&config("", WRONG_HASH));
    let answer = json!({ "continuation_token": asked["continuation_token"], "fields": { "code": code } });
    server.post("/v1/auth/continue").json(answer).await.fails(503, "unavailable");
}

#[tokio::test]
async fn an_import_does_not_drop_the_link_to_an_instance_that_cannot_run() {
    let server = Server::with_roster(&roster("sam = []", "")).await;
    server.configure(&roster("sam = []", WRONG_HASH));
    let user = json!({
        "username": "kim",
        "enabled": true,
        "federatedIdentities": [{ "identityProvider": "corp", "userId": "kim", "userName": "kim" }],
        "credentials": [{
            "type": "password",
            "secretData": r#"{"value":"AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=","salt":"AAECAwQFBgcICQoLDA0ODw=="}"#,
            "credentialData": r#"{"hashIterations":27500,"algorithm":"pbkdf2-sha256"}"#,
        }],
    });
    std::fs::write(server.path("realm.json"), json!({ "realm": "acme", "users": [user] }).to_string()).unwrap();

    let output = server.command("users import realm.json").output().unwrap();
    let printed = [output.stdout, output.stderr].concat();
    let printed = String::from_utf8_lossy(&printed);
    assert!(printed.contains("\"corp\", which is disabled or cannot run"), "{printed}");
    assert_eq!(server.admin("GET", "/users?q=kim").await.ok()["items"], json!([]));
}
