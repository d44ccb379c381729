use mortise_admin::import::installation::{MovingClient, MovingUser};
use mortise_model::{GrantType, Instance};
use mortise_store::ForeignTables;
use serde_json::{Value, json};

use super::*;

const HASH: &str = "$2b$04$TXIVIlFuOAgJxatNxHeLTeqSEu8jlAM/IEpJVS1cGTWIrKlgevQAm";
const OTHER_HASH: &str = "$2b$04$WQVLjqVSyWHbPeGAbMgqqeg6/T8nllPi7Qk15ExxCTSvbW.6z06Xy";

/// The login service's tables, and the backend beside them.
#[derive(Default)]
struct Old {
    tables: ForeignTables,
    backend: BackendUsers,
    renames: BTreeMap<String, String>,
}

impl Old {
    /// Returns the row, so that a test can change it.
    fn add(&mut self, table: &'static str, row: Value) -> &mut Value {
        let rows = self.tables.entry(table).or_default();
        rows.push(row);
        rows.last_mut().unwrap()
    }

    fn user(&mut self, name: &str, email: Option<&str>) {
        let known = BackendUser { display_name: None, email: email.map(str::to_owned), is_admin: name == "root" };
        self.backend.insert(format!("node-{name}"), known);
        self.add("login_user", json!({ "id": name, "neo4jId": format!("node-{name}"), "username": name }));
    }

    fn instance(&mut self, id: &str, kind: &str, config: Value) -> &mut Value {
        let row = json!({
            "id": id, "name": id, "type": kind, "instanceConfig": config, "isLoginActive": true,
            "isSelfRegisterActive": false, "isSyncActive": true, "doesImplicitRegister": true,
        });
        self.add("strategy_instance", row)
    }

    fn login_data(&mut self, user: &str, instance: &str, data: Value) -> &mut Value {
        let id = format!("{user}@{instance}");
        let row = json!({ "id": id, "data": data, "state": "VALID", "userId": user, "strategyInstanceId": instance });
        self.add("user_login_data", row)
    }

    fn login(&mut self, login_data: &str, day: u8, data: Value) -> &mut Value {
        let row = json!({
            "created": format!("2026-03-{day:02}T10:00:00"), "isValid": true, "supportsSync": true, "data": data,
            "loginInstanceForId": login_data,
        });
        self.add("active_login", row)
    }

    fn client(&mut self, id: &str, user: Option<&str>) -> &mut Value {
        let row = json!({
            "id": id, "name": id, "redirectUrls": [], "clientSecrets": [format!("abcde;{HASH}")], "isValid": true,
            "requiresSecret": true, "validScopes": ["backend"], "clientCredentialFlowUserId": user,
        });
        self.add("auth_client", row)
    }

    fn translated(&self) -> Result<Installation> {
        translate(&Database::of(self.tables.clone())?, &self.backend, &self.renames)
    }

    fn refusal(&self) -> String {
        self.translated().err().unwrap().to_string()
    }
}

/// The names in the note that has these words.
fn noted<'a>(new: &'a Installation, words: &str) -> Vec<&'a str> {
    let places = new.notes.0.iter().filter(|(advice, _)| advice.contains(words)).flat_map(|(_, places)| places);
    places.map(|place| place.split('"').nth(1).unwrap()).collect()
}

fn user<'a>(new: &'a Installation, name: &str) -> &'a MovingUser {
    new.users.iter().find(|user| user.username == name).unwrap()
}

fn client<'a>(new: &'a Installation, id: &str) -> &'a MovingClient {
    new.clients.iter().find(|moving| moving.client.id == id).unwrap()
}

fn one_instance(kind: &str, config: Value) -> Instance {
    let mut old = Old::default();
    old.instance("it", kind, config);
    old.translated().unwrap().instances.remove(0)
}

#[test]
fn users_take_the_backends_ids_and_what_it_knows() {
    let mut old = Old::default();
    old.user("root", Some("root@example.org"));
    old.user("kim", Some("team@example.org"));
    old.user("lee", Some("Team@example.org"));
    old.user("max", Some("not an address"));
    old.add("login_user", json!({ "id": "a", "neo4jId": "node-gone", "username": "gone" }));
    old.add("login_user", json!({ "id": "b", "neo4jId": null, "username": "half" }));

    let new = old.translated().unwrap();
    let users: Vec<_> = new.users.iter().map(|user| (user.id.as_str(), user.email.as_deref(), user.is_admin)).collect();
    let root = ("node-root", Some("root@example.org"), true);
    assert_eq!(users, [("node-kim", None, false), ("node-lee", None, false), ("node-max", None, false), root]);
    assert_eq!(noted(&new, "share an address"), ["kim", "lee"]);
    assert_eq!(noted(&new, "not a valid one"), ["max"]);
    assert_eq!(noted(&new, "does not know them"), ["gone", "half"]);

    old.backend.clear();
    assert!(old.refusal().contains("knows none"));
}

#[test]
fn names_that_differ_in_case_are_reported_until_one_is_renamed() {
    let mut old = Old::default();
    old.user("kim", None);
    old.user("Kim", None);
    assert_eq!(noted(&old.translated().unwrap(), "letter case"), ["Kim", "kim"]);

    old.renames.insert("Kim".to_owned(), "kim2".to_owned());
    let new = old.translated().unwrap();
    assert_eq!(user(&new, "kim2").id, "node-Kim");
    assert!(noted(&new, "letter case").is_empty());

    old.renames.insert("KIM".to_owned(), "kim3".to_owned());
    assert!(old.refusal().contains("\"KIM\", which is no username"));
}

#[test]
fn the_password_that_was_used_last_moves_and_one_that_did_not_work_stays() {
    let mut old = Old::default();
    old.instance("staff", "userpass", json!({}));
    old.instance("guests", "userpass", json!({}));
    old.instance("closed", "userpass", json!({}))["isLoginActive"] = false.into();
    for name in ["kim", "lee", "max", "ned"] {
        old.user(name, None);
    }
    old.login_data("kim", "staff", json!({ "password": HASH, "username": "typed-name" }));
    old.login_data("kim", "guests", json!({ "password": OTHER_HASH }));
    old.login("kim@staff", 9, json!({}));
    old.login("kim@guests", 2, json!({}));
    old.login_data("lee", "closed", json!({ "password": HASH }));
    old.login_data("max", "staff", json!({ "password": HASH }))["state"] = "BLOCKED".into();
    old.login_data("ned", "staff", json!({ "password": HASH }))["state"] = "WAITING_FOR_REGISTER".into();

    let new = old.translated().unwrap();
    assert!(new.instances.is_empty());
    assert_eq!(json!(user(&new, "kim").password_hash), HASH);
    assert_eq!(noted(&new, "several instances"), ["kim"]);
    assert_eq!(noted(&new, "A password that was blocked"), ["lee", "max"]);
    assert_eq!(noted(&new, "no password and no provider"), ["lee", "max", "ned"]);
    assert_eq!(noted(&new, "Nobody could register").len(), 3);
}

#[test]
fn only_the_newest_valid_token_for_sync_moves() {
    let mut old = Old::default();
    old.instance("hub", "github", json!({}));
    for (name, id) in [("kim", 11), ("lee", 12), ("max", 0)] {
        old.user(name, None);
        old.login_data(name, "hub", json!({ "github_id": id, "github_node_id": "U_1", "displayName": null }));
    }
    old.login("kim@hub", 2, json!({ "accessToken": "wanted" }));
    old.login("kim@hub", 1, json!({ "accessToken": "older" }));
    old.login("kim@hub", 3, json!({ "accessToken": "withdrawn" }))["isValid"] = false.into();
    old.login("kim@hub", 4, json!({ "accessToken": "for-sign-in" }))["supportsSync"] = false.into();
    old.login("lee@hub", 1, json!({ "accessToken": "for-sign-in" }))["supportsSync"] = false.into();

    let new = old.translated().unwrap();
    let link = &user(&new, "kim").links[0];
    assert_eq!(link.subject, "11");
    assert_eq!(link.profile.attributes["node_id"], "U_1");
    let tokens = link.tokens.as_ref().unwrap();
    assert_eq!((tokens.access_token.as_str(), tokens.expires_in), ("wanted", None));
    assert!(user(&new, "lee").links[0].tokens.is_none());
    assert_eq!(noted(&new, "names no account"), ["max"]);
}

#[test]
fn each_kind_of_jira_token_keeps_its_scheme() {
    let mut old = Old::default();
    old.user("kim", None);
    old.user("lee", None);
    for (id, kind) in [("app", "jira"), ("cloud", "jira-token-cloud"), ("dc", "jira-token-datacenter")] {
        old.instance(id, kind, json!({}));
        old.login_data("kim", id, json!({ "jira_id": "5b:1", "email": "a@b.c", "token": "pasted", "username": "" }));
        old.login(&format!("kim@{id}"), 1, json!({ "accessToken": "granted", "refreshToken": "r" }));
    }
    old.login_data("lee", "app", json!({ "jira_id": "5b:2" }));
    old.login("lee@app", 1, json!({ "accessToken": "cannot-be-refreshed" }));

    let new = old.translated().unwrap();
    let tokens = user(&new, "kim").links.iter().map(|link| link.tokens.as_ref().unwrap());
    let tokens: Vec<_> = tokens.map(|one| (one.scheme.as_str(), one.access_token.as_str(), one.expires_in)).collect();
    assert_eq!(
        tokens,
        [("Bearer", "granted", Some(0)), ("Basic", "YUBiLmM6cGFzdGVk", None), ("Bearer", "pasted", None)]
    );
    assert_eq!(noted(&new, "no usable token"), ["lee"]);
}

#[test]
fn an_instances_keys_become_mortises() {
    let site = "https://acme.atlassian.net";
    let at_jira = json!({ "root-url": site });
    let enterprise = json!({ "graphql-url": "https://git.example.org/api/graphql" });
    let cases = [
        (
            "github",
            json!({ "clientId": "i", "clientSecret": "s", "tokenUrl": "https://github.com/login/oauth/access_token" }),
            "github",
            json!({ "client_id": "i", "client_secret": "s" }),
        ),
        (
            "github",
            json!({
                "clientId": "i", "clientSecret": "s", "imsTemplatedFieldsFilter": enterprise,
                "authorizationUrl": "https://git.example.org/login/oauth/authorize",
                "tokenUrl": "https://git.example.org/login/oauth/access_token",
                "userProfileUrl": "https://git.example.org/api/v3/user",
            }),
            "github",
            json!({
                "client_id": "i", "client_secret": "s", "url": "https://git.example.org",
                "api_url": "https://git.example.org/api/v3",
            }),
        ),
        (
            "github-token",
            json!({ "imsTemplatedFieldsFilter": enterprise }),
            "github-token",
            json!({ "api_url": "https://git.example.org/api/v3" }),
        ),
        (
            "jira",
            json!({ "clientId": "i", "clientSecret": "s", "imsTemplatedFieldsFilter": at_jira }),
            "jira",
            json!({ "client_id": "i", "client_secret": "s", "url": site }),
        ),
        ("jira-token-cloud", json!({ "imsTemplatedFieldsFilter": at_jira }), "jira-token", json!({ "url": site })),
        (
            "jira-token-datacenter",
            json!({ "imsTemplatedFieldsFilter": at_jira }),
            "jira-token",
            json!({ "url": site, "edition": "data-center" }),
        ),
    ];
    for (kind, old, plugin, config) in cases {
        let new = one_instance(kind, old);
        assert_eq!((new.id.as_str(), new.plugin.as_str()), ("it", plugin));
        assert_eq!(json!(new.config), config);
        assert!(new.enabled && new.login && !new.self_register && new.sync && new.implicit_signup, "{kind}");
    }
}

#[test]
fn an_instance_that_would_not_work_as_before_arrives_disabled() {
    let mut old = Old::default();
    old.instance("masked", "github", json!({ "clientId": "i", "clientSecret": "**********" }));
    let proxied = json!({ "clientId": "i", "clientSecret": "s", "tokenUrl": "https://proxy.example.org/token" });
    old.instance("proxied", "jira", proxied);

    let new = old.translated().unwrap();
    assert!(new.instances.iter().all(|instance| !instance.enabled));
    assert_eq!(noted(&new, "**********"), ["masked"]);
    assert_eq!(noted(&new, "not laid out"), ["proxied"]);
    assert_eq!(noted(&new, "callback URL"), ["masked", "proxied"]);
}

#[test]
fn a_client_gets_no_more_than_it_had() {
    let mut old = Old::default();
    old.user("bot", None);
    old.client("script", Some("bot"));
    old.client("orphan", Some("nobody"));
    old.client("open", Some("bot"))["requiresSecret"] = false.into();
    old.client("scopeless", None)["validScopes"] = json!(["login"]);
    old.client("intranet", None)["redirectUrls"] = json!(["http://intranet.example.org/cb"]);
    old.client("unprefixed", None)["clientSecrets"] = json!([format!(";{HASH}"), "abcde;plain"]);

    let new = old.translated().unwrap();
    let script = client(&new, "script");
    assert_eq!(script.client.acts_as, Some("node-bot".into()));
    assert_eq!(script.client.audience, ["backend"]);
    assert_eq!(json!(script.secrets), json!([["abcde", HASH]]));
    for moving in &new.clients {
        moving.client.check().unwrap();
        assert_eq!(moving.client.may_use(GrantType::ClientCredentials), moving.client.id == "script");
    }
    assert!(client(&new, "open").secrets.is_empty() && client(&new, "unprefixed").secrets.is_empty());
    assert!(client(&new, "scopeless").client.audience.is_empty());
    assert_eq!(noted(&new, "Its user stays behind"), ["orphan"]);
    assert_eq!(noted(&new, "plain HTTP"), ["intranet"]);
    assert_eq!(noted(&new, "cannot be read"), ["unprefixed"]);
}

#[test]
fn an_unexpected_row_is_refused_without_its_values() {
    let mut old = Old::default();
    old.client("script", None)["clientSecrets"] = "hunter2".into();
    assert!(old.refusal().contains("`auth_client` has an unexpected value in `clientSecrets`"));
    assert!(!old.refusal().contains("hunter2"));

    old.add("login_user", json!({ "id": "a" }));
    assert!(old.refusal().contains("`login_user` lacks the column `username`"));
}

#[test]
fn the_oldest_account_comes_first() {
    let mut old = Old::default();
    for (index, (name, day)) in [("KIM", 7), ("Kim", 5), ("kim", 9)].into_iter().enumerate() {
        old.user(name, None);
        let rows = old.tables.get_mut("login_user").unwrap();
        rows[index]["revokeTokensBefore"] = format!("2026-03-0{day}T10:00:00").into();
    }
    old.login_data("kim", "staff", json!({}));
    old.login("kim@staff", 2, json!({}));
    assert_eq!(noted(&old.translated().unwrap(), "letter case"), ["kim", "Kim", "KIM"]);
}

#[test]
fn sign_up_that_would_close_is_reported() {
    let mut old = Old::default();
    old.instance("open", "userpass", json!({}))["isSelfRegisterActive"] = true.into();
    old.instance("closed", "github", json!({}));

    let mut new = Installation::default();
    instances::note_closed_sign_up(&Database::of(old.tables.clone()).unwrap(), &mut new.notes);
    assert_eq!(noted(&new, "`registration.open = true`"), ["open"]);
}
