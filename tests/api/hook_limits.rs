//! A hook's `points`, `clients`, `timeout` and `optional`.

use crate::support::*;

const DENY_ALL: &str = "[[hooks]]\nplugin = 'rules'\nconfig.allowed_email_domains = ['example.net']";

fn sieve(keys: &str) -> String {
    format!("[[hooks]]\nplugin = 'sieve'\npoints = ['before-token']\n{keys}")
}

/// The claims of the client's own token.
async fn own_claims(server: &Server) -> Value {
    claims(&server.oauth("token", &[("grant_type", "client_credentials")]).await.ok()["access_token"])
}

async fn fault(server: &Server) -> Value {
    server.admin("GET", "/hooks/sieve").await.ok()["fault"].take()
}

#[tokio::test]
async fn a_hook_runs_only_at_its_points_and_for_its_clients() {
    let server = Server::start(&format!("{DENY_ALL}\npoints = ['before-registration']"));
    server.login("sam", PASSWORD).await.ok();

    server.configure(&format!("{DENY_ALL}\nclients = ['web']"));
    server.login("sam", PASSWORD).await.ok();
    let refused = server.password_grant("sam", "openid").await;
    assert!(refused.text.contains("at an allowed domain"), "{}", refused.text);
}

#[tokio::test]
async fn a_browser_that_is_signed_in_meets_the_hook_at_its_client() {
    let server = Server::start(&format!("{DENY_ALL}\nclients = ['web']"));
    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/account", "sam").await;
    assert!(page.text.contains("sam@example.org"), "{}", page.text);

    let refused = browser.open(&authorize_url("&prompt=none")).await;
    assert_eq!(refused.redirected("error").as_deref(), Some("access_denied"));
}

#[tokio::test]
async fn misspelt_limits_are_refused() {
    let server = Server::start("");
    for (key, value, cause) in [
        ("points", json!(["before-tokens"]), "must be one of"),
        ("clients", json!(["wbe"]), "which does not exist"),
        ("timeout", json!("2m"), "must be 10ms to 1m"),
        ("points", json!(["before-password"]), "does not screen passwords"),
    ] {
        let mut hook = json!({ "plugin": "rules" });
        hook[key] = value;
        server.admin("POST", "/hooks").json(hook).await.fails_saying(400, cause);
    }
}

#[tokio::test]
async fn a_hook_that_cannot_close_the_console_may_deny_every_admin() {
    let server = Server::start("");
    let mut hook =
        json!({ "plugin": "rules", "config": { "allowed_email_domains": ["example.net"] }, "optional": true });
    server.admin("POST", "/hooks").json(hook.clone()).await.fails_saying(409, "no admin able to sign in");
    hook["clients"] = json!(["web"]);
    assert_eq!(server.admin("POST", "/hooks").json(hook).await.ok()["clients"], json!(["web"]));
}

#[tokio::test]
async fn an_optional_hook_is_passed_over_unless_it_denies() {
    let server = Server::start("[[hooks]]\nplugin = 'sieve'\noptional = true");
    server.login("sam", PASSWORD).await.ok();
    assert!(text(&server.admin("GET", "/hooks/sieve").await.ok()["problem"]).contains("is not loaded"));

    let server = server.with_sieve(&sieve("optional = true"));
    assert_eq!(own_claims(&server).await["sieved"], true);

    for (act, cause) in [("fail", "the sieve is down"), ("overreach", "reserved claim")] {
        server.configure(&sieve(&format!("optional = true\nconfig.act = '{act}'")));
        assert_eq!(own_claims(&server).await["sieved"], Value::Null);
        assert!(text(&fault(&server).await["cause"]).contains(cause));
    }

    server.configure(&sieve("optional = true\nconfig.act = 'deny'"));
    server.login("sam", PASSWORD).await.fails_saying(403, "The sieve says no.");
}

#[tokio::test]
async fn a_hook_that_hangs_fails_at_its_timeout_and_an_optional_one_is_paused() {
    let hangs = sieve("timeout = '50ms'\nconfig.act = 'hang'");
    let server = Server::start("").with_sieve(&hangs);
    server.login("sam", PASSWORD).await.fails_saying(503, "A required check is unavailable");
    assert_eq!(fault(&server).await["cause"], "it did not answer within 50ms");

    server.configure(&format!("{hangs}\noptional = true"));
    for _ in 0..3 {
        own_claims(&server).await;
    }
    let before_pause = fault(&server).await;

    // The time of a fault is brought up to date after a minute, so it shows whether the hook was called.
    server.advance(Span::secs(55));
    own_claims(&server).await;
    server.advance(Span::secs(10));
    own_claims(&server).await;
    assert_eq!(fault(&server).await, before_pause);

    server.advance(Span::secs(10));
    own_claims(&server).await;
    assert_ne!(fault(&server).await, before_pause);
}

#[tokio::test]
async fn slow_failures_still_count_after_the_hook_is_read_again() {
    let server = Server::start("").with_sieve("");
    let hook = json!({ "plugin": "sieve", "points": ["before-token"], "timeout": "50ms", "optional": true,
                       "config": { "act": "hang" } });
    server.admin("POST", "/hooks").json(hook).await.ok();
    for _ in 0..3 {
        own_claims(&server).await;
        server.admin("PATCH", "/hooks/sieve").json(json!({ "clients": null })).await.ok();
    }
    let before_pause = fault(&server).await;

    server.advance(Span::secs(55));
    own_claims(&server).await;
    server.advance(Span::secs(10));
    own_claims(&server).await;
    assert_eq!(fault(&server).await, before_pause);
}
