//! Upgrades and rollbacks: which version of a plugin serves, and when.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::sync::{Arc, LazyLock};

use mortise_identity::plugin_versions::{self, Misfit, VersionState};
use mortise_identity::{Core, ErrorKind};
use mortise_model::Origin;
use mortise_sandbox::{LARGE_COMPONENT_BYTES, sha256_hex};

use crate::support::*;

const FILE: &str = "data/plugins/shifty.wasm";
const BASE: &str = "throttle.enabled = false\n[[strategies]]\nid = 'password'\nplugin = 'userpass'\n";
/// A tenant whose admin may configure plugins.
const OWN_ORIGIN: &str = r#"
[[tenants]]
id = "acme"
issuer = "https://acme.example.org"
clients = [{ id = "web", secret = "web-secret", grants = ["password"], scopes = ["openid", "login", "admin"] }]
users = [{ id = "ada", username = "ada", password = "plum orchard ladder 58", roles = ["admin"] }]
"#;

static PLUGIN: LazyLock<Vec<u8>> = LazyLock::new(|| guest("shifty"));

/// Up to `d` its key is `team`, and from `x` on it is `group`.
fn shifty(letter: char) -> Vec<u8> {
    let mut wasm = PLUGIN.clone();
    let at = wasm.windows(9).position(|window| window == b"edition-a").unwrap();
    wasm[at + 8] = letter as u8;
    wasm
}

/// Adds a custom section that makes a component large.
fn padded(mut wasm: Vec<u8>, mark: &str) -> Vec<u8> {
    let mut section = [b"\x03pad".as_slice(), mark.as_bytes()].concat();
    section.resize(LARGE_COMPONENT_BYTES as usize, 0);
    // The section's id, and its size of 2^22 in LEB128.
    wasm.extend([0, 0x80, 0x80, 0x80, 0x02]);
    wasm.extend(section);
    wasm
}

fn instance(key: &str) -> String {
    format!("{BASE}[[strategies]]\nid = 'shifty'\nplugin = 'shifty'\nconfig.{key} = 'blue'\n")
}

fn hook(key: &str) -> String {
    format!("{BASE}[[hooks]]\nplugin = 'shifty'\nconfig.{key} = 'blue'\n")
}

fn start(config: &str) -> Server {
    let mut server = Server::prepare(config);
    fs::write(server.path(FILE), shifty('a')).unwrap();
    server.restart();
    server
}

async fn link_sam(server: &Server, instance: &str) {
    server.admin("POST", "/users/sam/identities").json(json!({ "instance": instance, "subject": "sam" })).await.ok();
}

async fn start_with_instance(more: &str) -> Server {
    let server = start(&format!("{}{more}", instance("team")));
    link_sam(&server, "shifty").await;
    server
}

async fn create_instance(server: &Server, id: &str) {
    let instance = json!({ "id": id, "plugin": "shifty", "config": { "team": "blue" } });
    server.admin("POST", "/strategies").json(instance).await.ok();
    link_sam(server, id).await;
}

/// Replaces the file, and waits until the node has that version.
async fn drop_in(server: &Server, letter: char) {
    let wasm = shifty(letter);
    fs::write(server.path("data/plugins/.next"), &wasm).unwrap();
    fs::rename(server.path("data/plugins/.next"), server.path(FILE)).unwrap();
    let hash = sha256_hex(&wasm);
    until("the version", async || server.core().plugins.lineup("shifty").version(&hash).map(drop)).await;
}

fn install(server: &Server, wasm: &[u8]) -> Vec<Misfit> {
    server.run(async |core: Arc<Core>| {
        plugin_versions::install(&core, wasm, None, &Origin::server()).await.unwrap().misfits
    })
}

fn roll_back(server: &Server) -> mortise_identity::Result<VersionState> {
    server.run(async |core: Arc<Core>| {
        plugin_versions::roll_back(&core, "shifty", &Origin::server()).await.map(|view| view.state)
    })
}

fn kept(server: &Server) -> Vec<String> {
    let views = server.run(async |core: Arc<Core>| plugin_versions::list(&core).await.unwrap());
    views.into_iter().map(|view| view.version).collect()
}

fn edition_in(tokens: &Value) -> char {
    let amr = claims(&tokens["access_token"])["amr"].take();
    text(&amr[0]).chars().next_back().unwrap()
}

/// The letter of the edition that signs `sam` in at an instance.
async fn edition_at(server: &Server, instance: &str) -> char {
    edition_in(&server.sign_in_at(instance, "sam", "x").await.ok())
}

async fn until_edition(server: &Server, letter: char) {
    until("the edition", async || (edition_at(server, "shifty").await == letter).then_some(())).await;
}

async fn edition_of_hook(server: &Server) -> Value {
    claims(&server.password_grant("sam", "openid").await.ok()["access_token"])["edition"].take()
}

async fn view(server: &Server) -> Value {
    let page = server.admin("GET", "/plugins").await.ok();
    page["items"].as_array().unwrap().iter().find(|view| view["name"] == "shifty").unwrap().clone()
}

fn renaming() -> Value {
    json!({ "config": { "team": null, "group": "blue" } })
}

#[tokio::test]
async fn a_hook_stays_on_its_version_until_its_key_is_renamed() {
    let mut server = start(&hook("team"));
    drop_in(&server, 'x').await;
    assert_eq!(edition_of_hook(&server).await, "edition-a");
    let shown = view(&server).await;
    let cause = text(&shown["error"]);
    assert!(cause.contains("edition-x waits") && cause.contains("hook:shifty") && cause.contains("team"), "{cause}");

    // Other edits of the file still apply.
    server.configure(&format!("{}[[roles]]\nid = 'clerk'\n", hook("team")));
    server.restart();
    assert_eq!(edition_of_hook(&server).await, "edition-a");

    server.configure(&hook("group"));
    assert_eq!(edition_of_hook(&server).await, "edition-x");
    until("the upgrade", async || view(&server).await["error"].is_null().then_some(())).await;
}

#[tokio::test]
async fn a_strategy_stays_on_its_version_across_a_restart() {
    let mut server = start_with_instance("").await;
    drop_in(&server, 'x').await;
    assert_eq!(edition_at(&server, "shifty").await, 'a');
    server.restart();
    assert_eq!(edition_at(&server, "shifty").await, 'a');
    assert_eq!(view(&server).await["source"], "shifty.wasm");
}

#[tokio::test]
async fn records_move_to_a_waiting_version_one_by_one() {
    let server = start(BASE);
    create_instance(&server, "one").await;
    create_instance(&server, "two").await;
    drop_in(&server, 'x').await;

    let both = json!({ "config": { "group": "blue" } });
    server.admin("PATCH", "/strategies/one").json(both).await.fails_saying(400, "is not a known key");

    server.admin("PATCH", "/strategies/one").json(renaming()).await.ok();
    assert_eq!([edition_at(&server, "one").await, edition_at(&server, "two").await], ['x', 'a']);
    assert!(roll_back(&server).unwrap_err().to_string().contains("needs the version that waits"));

    server.admin("PATCH", "/strategies/two").json(renaming()).await.ok();
    assert_eq!(edition_at(&server, "two").await, 'x');
    until("the upgrade", async || (view(&server).await["version"] == "edition-x").then_some(())).await;
}

#[tokio::test]
async fn an_edit_that_pins_a_coming_version_takes_effect_when_it_comes() {
    let mut server = start(BASE);
    create_instance(&server, "shifty").await;

    let mut edit = renaming();
    edit["sha256"] = json!(sha256_hex(&shifty('x')));
    server.admin("PATCH", "/strategies/shifty").json(edit).await.ok();
    server.restart();
    assert_eq!(edition_at(&server, "shifty").await, 'a');

    drop_in(&server, 'x').await;
    assert_eq!(edition_at(&server, "shifty").await, 'x');
}

#[tokio::test]
async fn a_pinned_version_outlasts_upgrades_and_the_pruning_of_others() {
    let mut server = start_with_instance(&format!("sha256 = '{}'\n", sha256_hex(&shifty('a')))).await;
    for letter in ['b', 'c', 'd', 'x'] {
        drop_in(&server, letter).await;
    }
    server.run_job(Job::Purge).await;
    assert_eq!(kept(&server), ["edition-x", "edition-d", "edition-c", "edition-a"]);

    server.restart();
    assert_eq!(edition_at(&server, "shifty").await, 'a');
    assert_eq!(view(&server).await["version"], "edition-x");
}

#[tokio::test]
async fn a_truncated_file_leaves_its_version_serving_and_a_deleted_one_does_not() {
    let mut server = start(&hook("team"));
    fs::write(server.path(FILE), &PLUGIN[..1000]).unwrap();
    server.restart();
    assert_eq!(edition_of_hook(&server).await, "edition-a");
    assert!(text(&view(&server).await["error"]).contains("incomplete or broken"));

    fs::remove_file(server.path(FILE)).unwrap();
    until("the removal", async || kept(&server).is_empty().then_some(())).await;
    server.restart();
    server.password_grant("sam", "openid").await.fails(503, "temporarily_unavailable");
}

#[tokio::test]
async fn a_fresh_node_without_a_version_that_fits_starts_and_fails_closed() {
    let server = start(&hook("group"));
    server.password_grant("sam", "openid").await.fails(503, "temporarily_unavailable");
    assert!(text(&server.admin("GET", "/hooks/shifty").await.ok()["problem"]).contains("group"));

    drop_in(&server, 'x').await;
    assert_eq!(edition_of_hook(&server).await, "edition-x");
}

#[tokio::test]
async fn a_sign_in_finishes_on_the_version_that_began_it_on_any_node() {
    let server = start_with_instance("").await;
    let request = server.post("/v1/auth/login").json(json!({ "instance": "shifty", "delivery": "body" }));
    let begun = request.await.fails(401, "challenge_required");

    drop_in(&server, 'x').await;
    server.configure(&instance("group"));
    let other = server.second_node();
    assert_eq!(edition_at(&other, "shifty").await, 'x');

    let fields = json!({ "username": "sam", "password": "x" });
    let answer = json!({ "continuation_token": begun["continuation_token"], "fields": fields });
    assert_eq!(edition_in(&other.post("/v1/auth/continue").json(answer).await.ok()), 'a');
}

#[tokio::test]
async fn a_rollback_outlasts_a_restart_and_waits_for_the_old_configuration() {
    let mut server = start_with_instance("").await;
    assert!(roll_back(&server).unwrap_err().to_string().contains("No earlier version"));
    drop_in(&server, 'b').await;
    assert_eq!(roll_back(&server).unwrap(), VersionState::Serving);
    server.restart();
    assert_eq!(edition_at(&server, "shifty").await, 'a');

    drop_in(&server, 'x').await;
    server.configure(&instance("group"));
    assert_eq!(roll_back(&server).unwrap(), VersionState::Waiting);
    assert_eq!(edition_at(&server, "shifty").await, 'x');
    server.configure(&instance("team"));
    assert_eq!(edition_at(&server, "shifty").await, 'a');
}

#[tokio::test]
async fn an_installed_plugin_goes_before_a_file_until_it_is_uninstalled() {
    let server = start_with_instance("").await;
    let refused = server.run(async |core: Arc<Core>| {
        plugin_versions::install(&core, b"text", None, &Origin::server()).await.err().unwrap()
    });
    assert_eq!(refused.kind, ErrorKind::InvalidRequest);
    assert!(refused.to_string().contains("not a WebAssembly file"));
    assert_eq!(kept(&server), ["edition-a"]);

    assert!(install(&server, &padded(shifty('b'), "")).is_empty());
    assert_eq!(edition_at(&server, "shifty").await, 'b');
    assert_eq!(view(&server).await["source"], "installed");

    server.run(async |core: Arc<Core>| plugin_versions::uninstall(&core, "shifty", &Origin::server()).await.unwrap());
    assert_eq!(edition_at(&server, "shifty").await, 'a');
}

#[tokio::test]
async fn uninstalling_names_the_records_that_stop_working_and_needs_force() {
    let server = Server::start(&format!("plugins.allow_install = true\n{BASE}"));
    install(&server, &shifty('a'));
    create_instance(&server, "shifty").await;

    server.admin("DELETE", "/plugins/shifty").await.fails_saying(409, "`shifty` of the tenant `default`");
    let output = server.command("plugin uninstall shifty").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("shifty in the tenant default: it becomes unavailable"));
    assert!(String::from_utf8_lossy(&output.stderr).contains("nothing was uninstalled"));
    assert_eq!(edition_at(&server, "shifty").await, 'a');

    server.admin("DELETE", "/plugins/shifty?force=true").await.ok();
    assert!(kept(&server).is_empty());
}

#[tokio::test]
async fn the_list_names_the_plugin_whose_version_waits_and_a_file_that_is_missing() {
    let server = start(&hook("team"));
    drop_in(&server, 'x').await;
    let list = succeeds(&mut server.command("plugin list"));
    assert!(list.contains("shifty is not upgraded: version edition-x waits"), "{list}");

    let list = succeeds(server.command("plugin list").env("MORTISE_PLUGIN_DIR", server.path("elsewhere")));
    assert!(list.contains("its file is not in this node's plugin folder"), "{list}");
}

#[tokio::test]
async fn a_starting_node_serves_the_rest_while_a_large_plugin_compiles() {
    let mut server = Server::prepare(&instance("team"));
    // This compiler waits for the test, or for its end.
    let compiler = server.path("compiler");
    let script = format!(
        "#!/bin/sh\nwhile [ -e \"$0\" ] && [ ! -e \"$0.go\" ]; do /bin/sleep 0.1; done\nexec '{}' \"$@\"\n",
        env!("CARGO_BIN_EXE_mortise")
    );
    fs::write(&compiler, script).unwrap();
    fs::set_permissions(&compiler, fs::Permissions::from_mode(0o700)).unwrap();
    server.restart();

    // The folder's name makes it a component that no cache has.
    let large = padded(shifty('a'), &compiler.to_string_lossy());
    server.restart_after(|server| fs::write(server.path(FILE), &large).unwrap(), compiler);
    server.password_grant("sam", "openid").await.ok();
    assert_eq!(server.sign_in_at("shifty", "sam", "x").await.status, 503);
    let shown = server.admin("GET", "/strategies/shifty").await.ok();
    assert!(text(&shown["problem"]).contains("`shifty` is still being compiled"), "{shown}");

    fs::write(server.path("compiler.go"), "").unwrap();
    until("the plugin", async || server.core().plugins.get("shifty").map(drop)).await;
    link_sam(&server, "shifty").await;
    assert_eq!(edition_at(&server, "shifty").await, 'a');
}

#[tokio::test]
async fn a_record_that_holds_an_upgrade_back_is_counted_and_audited() {
    let server = start(&hook("team"));
    drop_in(&server, 'x').await;
    server.core().plugins.versions.refresh().await;
    assert_eq!(view(&server).await["failures"], 1);

    server.run_job(Job::PluginLogs).await;
    let page = server.admin("GET", "/events?type=plugin.failed").await.ok();
    let details = &page["items"][0]["details"];
    assert_eq!(details["record"], "hook:shifty");
    assert!(text(&details["cause"]).starts_with("it holds back version edition-x"), "{details}");
}

#[tokio::test]
async fn a_disabled_tenant_holds_no_upgrade_back() {
    let acme = "[[tenants]]\nid = 'acme'\nhooks = [{ plugin = 'shifty', config = { team = 'blue' } }]\n";
    let server = start(&format!("{BASE}{acme}"));
    drop_in(&server, 'x').await;
    assert!(text(&view(&server).await["error"]).contains("of the tenant `acme`"));

    server.configure(BASE);
    until("the upgrade", async || (view(&server).await["version"] == "edition-x").then_some(())).await;
}

#[tokio::test]
async fn only_the_operator_pins_a_version_that_has_been_left() {
    let server = start(&format!("{BASE}{OWN_ORIGIN}"));
    drop_in(&server, 'b').await;
    let pinning = |letter: char| json!({ "plugin": "shifty", "sha256": sha256_hex(&shifty(letter)) });

    let at_acme = |path: &str| server.post(path).header("host", "acme.example.org");
    let grant =
        [("grant_type", "password"), ("username", "ada"), ("password", PASSWORD), ("scope", "openid login admin")];
    let tokens = at_acme("/oauth/token").basic("web", "web-secret").form(&grant).await.ok();
    let create = |letter: char| at_acme("/v1/admin/hooks").bearer(text(&tokens["access_token"])).json(pinning(letter));
    create('a').await.fails_saying(400, "only the operator may pin");
    create('b').await.ok();

    server.admin("POST", "/hooks").json(pinning('a')).await.ok();
}

#[tokio::test]
async fn a_new_signature_undoes_no_rollback_and_a_dropped_key_stops_the_kept_version() {
    let [old, new] = [PluginAuthor::generate(), PluginAuthor::generate()];
    let sign = |server: &Server, author: &PluginAuthor, letter: char| {
        fs::write(server.path(&format!("{FILE}.minisig")), author.sign(&shifty(letter))).unwrap();
    };
    let trusting = |keys: &[String]| format!("plugins.trusted_keys = {keys:?}\n{}", hook("team"));
    let compiler = || env!("CARGO_BIN_EXE_mortise").into();

    let mut server = Server::prepare(&trusting(&[old.public_key(), new.public_key()]));
    for letter in ['a', 'b'] {
        let ship = |server: &Server| {
            fs::write(server.path(FILE), shifty(letter)).unwrap();
            sign(server, &old, letter);
        };
        server.restart_after(ship, compiler());
    }
    roll_back(&server).unwrap();
    server.restart_after(|server| sign(server, &new, 'b'), compiler());
    assert_eq!(edition_of_hook(&server).await, "edition-a");

    // Its machine code is still in the cache.
    server.configure(&trusting(&[new.public_key()]));
    server.restart();
    server.password_grant("sam", "openid").await.fails(503, "temporarily_unavailable");
    let problem = server.core().plugins.lineup("shifty").problem.clone().unwrap();
    assert!(problem.contains("is not in `plugins.trusted_keys`"), "{problem}");
}

#[tokio::test]
async fn a_hook_finishes_a_sign_in_on_the_version_that_began_it() {
    let at_sign_in = |key: &str| format!("{}points = ['before-sign-in']\n", hook(key));
    let server = start(&at_sign_in("team"));
    let request = server.post("/v1/auth/login").json(json!({ "instance": "password", "delivery": "body" }));
    let begun = request.await.fails(401, "challenge_required");

    drop_in(&server, 'x').await;
    server.configure(&at_sign_in("group"));
    let lineup = server.core().plugins.lineup("shifty");
    let calls = || ['a', 'x'].map(|letter| lineup.version(&sha256_hex(&shifty(letter))).unwrap().usage.total().calls);
    let [old, new] = calls();

    let fields = json!({ "username": "sam", "password": PASSWORD });
    let answer = json!({ "continuation_token": begun["continuation_token"], "fields": fields });
    server.post("/v1/auth/continue").json(answer).await.ok();
    assert_eq!(calls(), [old + 1, new]);

    server.password_grant("sam", "openid").await.ok();
    assert_eq!(calls(), [old + 1, new + 1]);
}

#[tokio::test]
async fn an_edit_of_the_file_that_comes_before_its_version_outlasts_restarts() {
    let mut server = start(&hook("team"));
    let edit = |server: &Server| {
        let file = server.path("mortise.toml");
        fs::write(&file, fs::read_to_string(&file).unwrap().replace("config.team", "config.group")).unwrap();
    };
    for _ in 0..2 {
        server.restart_after(edit, env!("CARGO_BIN_EXE_mortise").into());
        assert_eq!(edition_of_hook(&server).await, "edition-a");
    }
    let log = server.admin("GET", "/hooks/shifty/log").await.ok();
    assert!(text(&log["failures"][0]["cause"]).contains("the last good one stays in force"), "{log}");

    drop_in(&server, 'x').await;
    assert_eq!(edition_of_hook(&server).await, "edition-x");
}

#[test]
fn the_check_of_the_configuration_sees_an_installed_version() {
    let server = Server::start(&hook("team"));
    install(&server, &shifty('a'));
    let output = server.command("config check").output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && !said.contains("not loaded"), "{said}");

    write_config(&server.path(""), &hook("group"));
    let output = server.command("config check").output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && said.contains("`hooks[0].config.group` is not a known key"), "{said}");
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

#[test]
fn on_three_nodes_no_sign_in_fails_in_an_upgrade_a_bad_upgrade_or_a_rollback() {
    let first = Server::start(BASE);
    install(&first, &shifty('a'));
    block_on(create_instance(&first, "shifty"));
    let second = first.second_node();
    let third = first.second_node();
    let nodes = [&first, &second, &third];
    let everywhere = |letter: char| {
        for node in nodes {
            block_on(until_edition(node, letter));
        }
    };

    std::thread::scope(|scope| {
        // The load ends when this is dropped, also by a panic.
        let running = Arc::new(());
        for node in nodes {
            let running = Arc::downgrade(&running);
            scope.spawn(move || {
                block_on(async {
                    while running.strong_count() > 0 {
                        edition_at(node, "shifty").await;
                        sleep(20).await;
                    }
                });
            });
        }

        assert!(install(&first, &shifty('b')).is_empty());
        everywhere('b');

        assert_eq!(install(&second, &shifty('x'))[0].scope, "shifty");
        for node in nodes {
            block_on(until("the trial", async || node.core().plugins.lineup("shifty").waiting.clone().map(drop)));
        }
        everywhere('b');

        // The first rollback withdraws the version that waits.
        roll_back(&third).unwrap();
        everywhere('b');
        roll_back(&third).unwrap();
        everywhere('a');

        // The configuration follows at once, before the other nodes have heard of the version.
        install(&first, &shifty('y'));
        block_on(async { first.admin("PATCH", "/strategies/shifty").json(renaming()).await.ok() });
        everywhere('y');
    });
}
