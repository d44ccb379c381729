//! `mortise users recover` lets its user in again, or says why not.

use mortise_identity::setup::{InstanceRecord, NetworkAccess, PluginRecord};
use mortise_model::{Instance, Role, RoleId, TenantId};

use crate::last_admin::{block_adas_password, identity_path, with_acme};
use crate::support::*;

const TOTP: &str = "[[strategies]]\nid = 'totp'\nplugin = 'totp'\n";

/// Returns what the command printed, and the new password. The restart spares waiting for the change log.
fn recover(server: &mut Server, arguments: &str) -> (String, String) {
    let said = succeeds(&mut server.command(&format!("users recover {arguments}")));
    let password = said.lines().find_map(|line| line.strip_prefix("Password: ")).unwrap().to_owned();
    server.restart();
    (said, password)
}

#[track_caller]
fn assert_refuses(server: &Server, arguments: &str, phrases: &[&str]) {
    let output = server.command(&format!("users recover {arguments}")).output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success() && said.contains("Nothing was changed"), "{said}");
    for phrase in phrases {
        assert!(said.contains(phrase), "no `{phrase}` in: {said}");
    }
}

#[tokio::test]
async fn a_blocked_password_that_an_earlier_version_stored_is_mended() {
    let mut server = Server::start("");
    block_adas_password(&server);
    server.login("ada", PASSWORD).await.fails(403, "account_disabled");
    let (_, password) = recover(&mut server, "ada");
    server.login("ada", &password).await.ok();
}

#[tokio::test]
async fn a_disabled_user_without_a_password_becomes_an_admin() {
    let mut server = Server::start("");
    server.admin("POST", "/users").json(json!({ "username": "kim", "enabled": false })).await.ok();
    let (_, password) = recover(&mut server, "kim --admin");
    assert_eq!(server.login("kim", &password).await.ok()["user"]["roles"], json!(["admin", "user"]));
}

#[tokio::test]
async fn a_demand_that_an_earlier_version_stored_is_named_and_a_token_lifts_it() {
    let mut server = Server::start("");
    server.run(async |core| {
        let tenant = core.existing_tenant(&TenantId::default_tenant()).await.unwrap();
        let (mut tx, _) = tenant.begin_management().await.unwrap();
        let role = Role { id: RoleId::admin(), require_second_factor: true, ..Role::default() };
        tenant.define(&mut tx, &role).await.unwrap();
        tx.commit().await.unwrap();
    });
    assert_refuses(&server, "ada --remove-factors", &["need a second factor", "/v1/admin/roles/admin", "admin-token"]);

    server.admin("PATCH", "/roles/admin").json(json!({ "require_second_factor": false })).await.ok();
    server.login("ada", PASSWORD).await.ok();
    let (_, password) = recover(&mut server, "ada");
    server.login("ada", &password).await.ok();
}

#[tokio::test]
async fn an_instance_that_an_earlier_version_disabled_is_named_and_a_token_enables_it() {
    let mut server = with_acme().await;
    server.run(async |core| {
        let tenant = core.existing_tenant(&TenantId::from("acme")).await.unwrap();
        let (mut tx, _) = tenant.begin_management().await.unwrap();
        let disabled =
            InstanceRecord::new(Instance { enabled: false, ..Instance::password() }, NetworkAccess::Public, 0);
        tenant.define(&mut tx, &disabled).await.unwrap();
        tx.commit().await.unwrap();
    });
    let route = "/tenants/acme/strategies/password";
    assert_refuses(&server, "kim --tenant acme", &["`password` signs nobody in", route]);

    server.admin("PATCH", route).json(json!({ "enabled": true })).await.ok();
    let (_, password) = recover(&mut server, "kim --tenant acme");
    server.post("/t/acme/v1/auth/login").json(json!({ "username": "kim", "password": password })).await.ok();

    server.admin("PATCH", "/tenants/acme").json(json!({ "enabled": false })).await.ok();
    assert_refuses(&server, "kim --tenant acme", &["their tenant is disabled"]);
}

#[tokio::test]
async fn what_the_file_declares_is_to_be_changed_there() {
    let server = Server::start("");
    for (config, advice) in [
        ("require_second_factor = true", "`require_second_factor = false` for the tenant `default`"),
        ("[[roles]]\nid = 'admin'\nrequire_second_factor = true", "for the role `admin`"),
        ("[[strategies]]\nid = 'password'\nplugin = 'userpass'\nlogin = false", "`login = true` for the instance"),
        ("[[hooks]]\nplugin = 'rules'\nconfig.allowed_email_domains = ['example.net']", "for the hook `rules`"),
    ] {
        server.configure(config);
        assert_refuses(&server, "ada", &[advice, "in the configuration file"]);
    }
}

#[tokio::test]
async fn a_blocked_second_factor_is_removed_only_when_asked() {
    let mut server = Server::start(TOTP);
    enrol_totp(&server, &server.token_of("sam", "login").await).await;
    let factor = identity_path(&server, "sam", "totp").await;
    server.admin("PATCH", &factor).json(json!({ "state": "blocked" })).await.ok();
    assert_refuses(&server, "sam", &["their second factor at `totp`", "--remove-factors"]);

    server.admin("PATCH", "/roles/user").json(json!({ "require_second_factor": true })).await.ok();
    let (said, password) = recover(&mut server, "sam --remove-factors");
    assert!(said.contains("will be asked to set up a second factor"), "{said}");
    server.login("sam", &password).await.fails(401, "challenge_required");
}

#[tokio::test]
async fn an_address_is_confirmed_only_when_asked() {
    let mut server = Server::start("registration.verify_email = true");
    server.admin("PATCH", "/users/ada").json(json!({ "email_verified": false })).await.ok();
    let (said, _) = recover(&mut server, "ada");
    assert!(said.contains("mailed to ada@example.org"), "{said}");
    let (_, password) = recover(&mut server, "ada --verify-email");
    server.login("ada", &password).await.ok();
}

#[tokio::test]
async fn someone_who_has_left_the_directory_stays_out() {
    let server = Server::with_roster(&roster("bo = []", "provision = true")).await;
    assert_refuses(&server, "sam --admin", &["have left the directory", "mortise users create"]);
}
