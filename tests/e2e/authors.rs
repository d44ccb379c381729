//! A plugin author's way, in a folder far from the checkout. Other languages are in `tests/interop`.

use std::fs;
use std::io::{BufRead, BufReader, ErrorKind, Lines, PipeReader};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::*;

/// All projects share what they compile of their dependencies.
fn building(mut command: Command) -> Command {
    command.env("CARGO_TARGET_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).join("authors"));
    command
}

/// Makes a project, runs its tests, and serves its `dev.toml` with the built file dropped in.
async fn new_test_build_and_drop_in(name: &str, kind: &str) -> Server {
    let mut server = Server::prepare("");
    let home = server.path("");
    let project = server.path(name);
    succeeds(&mut mortise(&home, &format!("plugin new {name} --kind {kind}")));
    let tested = succeeds(building(Command::new(env!("CARGO"))).arg("test").current_dir(&project));
    assert!(tested.contains("... ok"), "{tested}");

    let declared = fs::read_to_string(project.join("dev.toml")).unwrap();
    server.configure(declared.split("[[users]]").next().unwrap());
    server.restart();
    succeeds(&mut building(mortise(&home, &format!("plugin build {name} --out data/plugins"))));
    server.logs("plugin loaded").await;
    server
}

#[tokio::test]
async fn a_new_strategy_signs_people_in() {
    let server = new_test_build_and_drop_in("guests", "strategy").await;
    server.sign_in_at("guests", "kim", "open sesame").await.ok();
    server.sign_in_at("guests", "kim", "open barley").await.fails(400, "invalid_grant");

    let run = |command: &str| succeeds(&mut server.command(&format!("plugin {command}")));
    assert!(run("list").lines().any(|line| line.starts_with("guests") && line.ends_with("guests.wasm")));
    assert!(run("inspect data/plugins/guests.wasm").contains("mortise:signin/strategy@1.0.0"));
    assert!(run("check data/plugins/guests.wasm").contains("its first step shows a form"));
}

#[tokio::test]
async fn a_new_hook_turns_people_away() {
    let server = new_test_build_and_drop_in("bouncer", "hook").await;
    server.admin("POST", "/users").json(json!({ "username": "mallory" })).await.fails(403, "access_denied");
    server.admin("PATCH", "/users/ada").json(json!({ "username": "mallory" })).await.ok();
    server.login("sam", PASSWORD).await.ok();
    server.login("mallory", PASSWORD).await.fails(403, "access_denied");
}

#[tokio::test]
async fn a_new_listener_hears_of_a_sign_in() {
    let server = new_test_build_and_drop_in("diary", "listener").await;
    // An event from before the file was there may have begun a pause.
    server.admin("POST", "/listeners/diary/backlog/retry").await;
    server.login("sam", PASSWORD).await.ok();
    server.logs("heard of signin.succeeded").await;

    let checked = succeeds(&mut server.command("plugin check data/plugins/diary.wasm"));
    assert!(checked.contains("told of a new user, it takes the event"), "{checked}");
}

#[tokio::test]
async fn a_new_sender_is_given_mail_but_reaches_nobody_in_a_check() {
    let server = new_test_build_and_drop_in("courier", "sender").await;
    let kim = json!({ "username": "kim", "email": "kim@example.org", "email_verified": true, "password": PASSWORD });
    server.admin("POST", "/users").json(kim).await.ok();
    server.post("/v1/auth/forgot-password").json(json!({ "email": "kim@example.org" })).await.ok();
    server.logs("this mail goes nowhere").await;

    let service = TcpListener::bind("127.0.0.1:0").unwrap();
    service.set_nonblocking(true).unwrap();
    let config = json!({ "url": format!("http://{}/messages", service.local_addr().unwrap()) });
    let checked = succeeds(server.command("plugin check data/plugins/courier.wasm").arg(format!("--with={config}")));
    assert!(checked.contains("given a mail, with no network"), "{checked}");
    assert_eq!(service.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn a_check_reports_and_tries_what_a_plugin_adds_to_its_kind() {
    let folder = tempfile::tempdir().unwrap();
    let reports = |name: &str, config: &str, lines: &[&str]| {
        fs::write(folder.path().join("plugin.wasm"), guest(name)).unwrap();
        let checked = succeeds(mortise(folder.path(), "plugin check plugin.wasm --with").arg(config));
        for line in lines {
            assert!(checked.contains(line), "{line} is not in {checked}");
        }
    };

    reports("porter", r#"{"form": "sign-up-form"}"#, &["sign-up-form, it adds the fields badge", "adds no field"]);
    reports("sieve", "{}", &["it is a hook", "sees new passwords", "asked about a new password, it allows"]);
    reports("steward", r#"{"user": "sam"}"#, &["granted users:read, users:write", "on a schedule", "run as a job"]);
    reports("approver", "{}", &["serves routes", "its first step shows a form", "asked for GET /"]);
}

#[tokio::test]
async fn a_new_connector_imports_issues() {
    let server = new_test_build_and_drop_in("tracker", "connector").await;
    succeeds(&mut server.command("sync run"));
    let issues = server.get("/v1/trackables/garden/issues").bearer(&server.admin_token()).await.ok();
    let titles: Vec<_> = issues["items"].as_array().unwrap().iter().map(|issue| text(&issue["title"])).collect();
    assert_eq!(titles, ["Water the plants", "Mend the fence"]);
}

#[test]
fn the_plugins_in_the_manual_build_and_fit_the_contract() {
    let folder = tempfile::tempdir().unwrap();
    succeeds(&mut mortise(folder.path(), "plugin new my-plugin"));
    for page in ["README.md", "docs/plugins.md"] {
        let page = fs::read_to_string(repository().join(page)).unwrap();
        let code = page.split("```rust\n").nth(1).unwrap().split("```").next().unwrap();
        assert!(code.lines().count() < 30);
        fs::write(folder.path().join("my-plugin/src/lib.rs"), code).unwrap();
        succeeds(&mut building(mortise(folder.path(), "plugin build my-plugin")));
        let mut check = mortise(folder.path(), "plugin check my-plugin/dist/my-plugin.wasm --with");
        assert!(succeeds(check.arg(r#"{"phrase": "open sesame"}"#)).contains("its first step shows a form"));
    }
}

/// Runs `plugin dev` on a project in the folder of `dev`, and points `dev` at it. It ends when the result is dropped.
fn start_throwaway_server(dev: &mut Server, project: &str) -> (tokio::process::Child, Lines<BufReader<PipeReader>>) {
    let mut command = building(mortise(&dev.path(project), "plugin dev --listen 127.0.0.1:0"));
    command.stderr(Stdio::null());
    let mut command = tokio::process::Command::from(command);
    let (output, input) = std::io::pipe().unwrap();
    let process = command.stdout(input).kill_on_drop(true).spawn().unwrap();
    drop(command);

    let mut lines = BufReader::new(output).lines();
    let issuer = lines.find_map(|line| line.unwrap().strip_prefix("Mortise is serving ").map(str::to_owned));
    dev.issuer = issuer.unwrap();
    (process, lines)
}

#[tokio::test]
async fn the_throwaway_server_finds_a_plugins_kind_and_shows_its_calls() {
    let mut dev = Server::prepare("");
    succeeds(&mut mortise(&dev.path(""), "plugin new ear --kind listener"));
    fs::remove_file(dev.path("ear/dev.toml")).unwrap();
    let _running = start_throwaway_server(&mut dev, "ear");

    assert!(dev.get("/dev").await.text.contains("To have it called"));
    dev.login("nobody", PASSWORD).await;
    for words in ["heard of signin.failed", "event handled"] {
        until(words, async || dev.get("/dev").await.text.contains(words).then_some(())).await;
    }
}

#[tokio::test]
async fn the_throwaway_server_follows_each_save_and_outlives_a_compile_error() {
    let mut dev = Server::prepare("");
    succeeds(&mut mortise(&dev.path(""), "plugin new draft"));
    let _running = start_throwaway_server(&mut dev, "draft");
    let shows = async |path: &str, words: &str| {
        until(words, async || dev.get(path).await.text.contains(words).then_some(())).await;
    };
    let file = dev.path("draft/src/lib.rs");
    let original = fs::read_to_string(dev.path("draft/src/lib.rs")).unwrap();

    fs::write(&file, original.replace("\"Phrase\"", "\"Watchword\"")).unwrap();
    shows("/signin", "Watchword").await;
    fs::write(&file, original.replace("\"Phrase\"", "no_such_name")).unwrap();
    shows("/dev", "no_such_name").await;
    assert!(dev.get("/signin").await.text.contains("Watchword"));
    fs::write(&file, original.replace("\"Phrase\"", "None::<&str>.expect(\"no label\")")).unwrap();
    until("a panic", async || (!dev.get("/signin").await.text.contains("Watchword")).then_some(())).await;
    shows("/dev", "no label").await;
    shows("/dev", "draft::Guests").await;
}

#[test]
fn what_was_written_against_a_released_sdk_still_builds() {
    let folder = tempfile::tempdir().unwrap();
    succeeds(&mut mortise(folder.path(), "plugin new old"));
    for release in fs::read_dir(repository().join("tests/fixtures")).unwrap() {
        let plugins = release.unwrap().path().join("plugins");
        for kind in ["strategy", "hook", "connector"] {
            fs::write(folder.path().join("old/src/lib.rs"), fs::read(plugins.join(format!("{kind}.rs"))).unwrap())
                .unwrap();
            succeeds(&mut building(mortise(folder.path(), "plugin build old")));
            assert!(
                succeeds(&mut mortise(folder.path(), "plugin inspect old/dist/old.wasm"))
                    .contains(&format!("frozen-{kind}"))
            );
        }
    }
}
