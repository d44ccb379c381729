//! What an operator sees of a plugin's log lines and failures.

use mortise_identity::plugins::availability;

use crate::support::*;

const KEY: &str = "top secret key";
const LOG: &str = "/hooks/sieve/log";

fn sieve(act: &str) -> String {
    format!("[[hooks]]\nplugin = 'sieve'\npoints = ['before-token']\nconfig = {{ act = '{act}', key = '{KEY}' }}\n")
}

fn start(config: &str) -> Server {
    Server::start("").with_sieve(config)
}

async fn lines_at(server: &Server, path: &str) -> Vec<String> {
    let log = server.admin("GET", path).await.ok();
    let lines = log["lines"].as_array().unwrap();
    lines.iter().map(|line| format!("{}: {}", text(&line["level"]), text(&line["text"]))).collect()
}

async fn ask_for_token(server: &Server) {
    server.password_grant("sam", "openid").await.fails(503, "temporarily_unavailable");
}

/// The details of each `plugin.failed`.
async fn audited(server: &Server) -> Vec<Value> {
    server.run_job(Job::PluginLogs).await;
    let page = server.admin("GET", "/events?type=plugin.failed").await.ok();
    page["items"].as_array().unwrap().iter().map(|event| event["details"].clone()).collect()
}

async fn usage_of(server: &Server, name: &str) -> Value {
    let plugins = server.admin("GET", "/plugins").await.ok();
    plugins["items"].as_array().unwrap().iter().find(|plugin| plugin["name"] == name).unwrap().clone()
}

#[tokio::test]
async fn what_a_plugin_prints_shows_masked_on_every_node_and_in_the_console() {
    let server = start(&sieve("print"));
    let other = server.second_node();
    for node in [&server, &other] {
        node.password_grant("sam", "openid").await.ok();
        node.run_job(Job::PluginLogs).await;
    }

    let of_one_call = ["info: sieving with ******", "info: <b>done</b>", "warn: the mesh is worn"];
    assert_eq!(lines_at(&server, LOG).await, of_one_call.repeat(2));

    let mut browser = Browser::new(&server);
    assert!(browser.sign_in("/console/hooks/sieve", "ada").await.text.contains(">Log</a>"));
    let page = browser.open("/console/hooks/sieve/log").await.text;
    assert!(page.contains("sieving with ******") && page.contains("&lt;b&gt;done"), "{page}");

    server.advance(Span::days(8));
    assert_eq!(lines_at(&server, LOG).await, Vec::<String>::new());
}

#[tokio::test]
async fn a_flood_of_lines_fails_no_call_and_is_no_flood_of_writes() {
    let server = start(&sieve("flood"));
    let other = server.second_node();
    server.password_grant("sam", "openid").await.ok();
    server.run_job(Job::PluginLogs).await;

    let lines = lines_at(&other, LOG).await;
    assert_eq!(lines.len(), 100);
    assert_eq!(lines[0], "warn: (earlier output is left out)");
    assert_eq!(lines[99], "warn: grain 3000 of a very large heap");

    let stored = other.admin("GET", LOG).await.ok();
    server.advance(Span::secs(1));
    server.password_grant("sam", "openid").await.ok();
    server.run_job(Job::PluginLogs).await;
    assert_eq!(other.admin("GET", LOG).await.ok(), stored);

    server.advance(Span::secs(10));
    server.run_job(Job::PluginLogs).await;
    assert_ne!(other.admin("GET", LOG).await.ok(), stored);
}

#[tokio::test]
async fn a_crash_before_the_token_is_counted_with_its_cause_and_audited_without_a_flood() {
    let server = start(&sieve("crash"));
    ask_for_token(&server).await;

    let usage = usage_of(&server, "sieve").await;
    assert_eq!(usage["failures"], 1);
    let last = text(&usage["last_failure"]);
    assert!(last.starts_with("default/hook:sieve: it crashed") && last.contains("tore at ******"), "{last}");

    for _ in 0..3 {
        assert_eq!(audited(&server).await.len(), 1);
        ask_for_token(&server).await;
    }
    server.advance(Span::minutes(5));
    let entries = audited(&server).await;
    let counts: Vec<Value> = entries.iter().map(|entry| json!([entry["record"], entry["count"]])).collect();
    assert_eq!(counts, [json!(["hook:sieve", 1]), json!(["hook:sieve", 3])]);

    let log = server.admin("GET", LOG).await.ok();
    assert_eq!(log["failures"][0]["count"], 4, "{log}");
    assert!(text(&log["failures"][0]["cause"]).contains("tore at ******"), "{log}");
    assert_eq!(log["lines"], json!([]));
}

#[tokio::test]
async fn a_claim_that_is_not_json_is_counted_and_audited() {
    let server = start(&sieve("garble"));
    ask_for_token(&server).await;

    let usage = usage_of(&server, "sieve").await;
    assert_eq!(json!([usage["calls"], usage["failures"]]), json!([1, 1]));
    let cause = "its answer was refused: the claim `plan` is not JSON";
    let entry = json!({ "record": "hook:sieve", "plugin": "sieve", "cause": cause, "count": 1 });
    assert_eq!(audited(&server).await, [entry]);
}

#[tokio::test]
async fn a_hook_that_fails_a_sign_in_is_named_in_its_refusal() {
    let server = start(&sieve("crash").replace("before-token", "before-sign-in"));
    ask_for_token(&server).await;

    let page = server.admin("GET", "/events?type=signin.failed").await.ok();
    assert_eq!(page["items"][0]["details"]["hook"], "sieve", "{page}");
}

#[tokio::test]
async fn a_strategy_that_crashes_is_audited_and_what_was_typed_is_masked() {
    let mut server = Server::start("");
    std::fs::write(server.path("data/plugins/unruly.wasm"), unruly('a')).unwrap();
    server.restart();
    server.configure("[[strategies]]\nid = 'corp'\nplugin = 'unruly'\nprovision = true");

    server.sign_in_at("corp", "print", PASSWORD).await.ok();
    assert_eq!(lines_at(&server, "/strategies/corp/log").await, ["info: typed ******"]);

    server.sign_in_at("corp", "panic", "x").await.fails(503, "temporarily_unavailable");
    let entries = audited(&server).await;
    assert_eq!(entries[0]["record"], "corp");
    assert!(text(&entries[0]["cause"]).contains("gave up"), "{entries:?}");
}

#[tokio::test]
async fn a_hook_that_cannot_run_shows_before_any_call_while_the_node_stays_ready() {
    let hook = "[[hooks]]\nplugin = 'rules'\n";
    let server = Server::start("");
    server.configure(&format!("{hook}{WRONG_HASH}"));
    assert_eq!(usage_of(&server, "rules").await["failures"], 0);
    for _ in 0..2 {
        server.run_job(Job::Availability).await;
    }

    let unavailable = availability::unavailable(&server.core());
    assert_eq!(unavailable, [("default".into(), "hook:rules".to_owned(), "rules".to_owned())]);
    let entries = audited(&server).await;
    assert_eq!(json!([entries[0]["record"], entries[0]["count"]]), json!(["hook:rules", 1]));
    assert!(text(&entries[0]["cause"]).contains("not the pinned one"), "{entries:?}");

    ask_for_token(&server).await;
    assert_eq!(usage_of(&server, "rules").await["failures"], 2);
    assert_eq!(server.get("/readyz").await.status, 200);

    server.configure(hook);
    server.password_grant("sam", "openid").await.ok();
    server.run_job(Job::Availability).await;
    assert!(availability::unavailable(&server.core()).is_empty());
}

#[tokio::test]
async fn a_listener_and_a_sender_have_logs_too() {
    let server = Server::start("");
    server.configure(
        "[[listeners]]\nplugin = 'later'\nevents = ['user.created']\n[[senders]]\nplugin = 'later'\nchannel = 'sms'",
    );
    let mut browser = Browser::new(&server);
    browser.sign_in("/console", "ada").await;
    server.run_job(Job::Availability).await;

    for path in ["/listeners/later/log", "/senders/later/log"] {
        let log = server.admin("GET", path).await.ok();
        assert!(text(&log["failures"][0]["cause"]).contains("`later` is not loaded"), "{log}");
        assert!(browser.open(&format!("/console{path}")).await.text.contains("is not loaded"));
    }
}

#[tokio::test]
async fn only_an_admin_reads_a_log_and_a_deleted_records_is_gone() {
    let server = start("");
    let hook = json!({ "plugin": "sieve", "points": ["before-token"], "config": { "act": "print" } });
    server.admin("POST", "/hooks").json(hook.clone()).await.ok();
    let reader = json!({ "id": "reader", "permissions": ["strategies:read", "events:read"] });
    server.admin("POST", "/roles").json(reader).await.ok();
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["reader"] })).await.ok();

    let token = server.token_of("sam", "admin").await;
    server.get("/v1/admin/hooks/sieve").bearer(&token).await.ok();
    server.get("/v1/admin/hooks/sieve/log").bearer(&token).await.fails_saying(403, "the role admin");

    server.run_job(Job::PluginLogs).await;
    assert!(!lines_at(&server, LOG).await.is_empty());
    server.admin("DELETE", "/hooks/sieve").await.ok();
    server.admin("POST", "/hooks").json(hook).await.ok();
    assert_eq!(lines_at(&server, LOG).await, Vec::<String>::new());
}
