//! A whole installation moves in at once, and its clients' hashed secrets go on working.

use std::sync::Arc;

use mortise_admin::Admin;
use mortise_admin::import::installation::{Installation, MoveReport, MovingClient, MovingLink, MovingUser, Tally};
use mortise_identity::hashing::PasswordHash;
use mortise_identity::{Core, ErrorKind, callers, vault};
use mortise_model::{Client, GrantType, Instance, Profile, Secret, TenantId};
use mortise_sandbox::contract::ProviderTokens;

use crate::support::*;

const OLD_PASSWORD: &str = "plum orchard gate";
const OLD_PASSWORD_HASH: &str = "$2b$04$TXIVIlFuOAgJxatNxHeLTeqSEu8jlAM/IEpJVS1cGTWIrKlgevQAm";
const OLD_SECRET: &str = "abcde0123456789abcdef012345678";
const OLD_SECRET_HASH: &str = "$2b$04$WBJpKjsZxQzKxeaUpjaPreMcekIv.MHBp6A4GtG1ApDggb2oKHgOy";
const HASHES_A_MINUTE: usize = 30;

fn hash(text: &str) -> PasswordHash {
    PasswordHash::import(&Secret::from(text.to_owned())).unwrap()
}

/// The instance `hub`, which is disabled, the user `kim` with a token from there, and the client `script`.
pub fn installation() -> Installation {
    let tokens = ProviderTokens {
        access_token: "granted".to_owned(),
        scheme: "Bearer".to_owned(),
        refresh_token: None,
        expires_in: None,
        scopes: Vec::new(),
        details: Vec::new(),
        extensions: Vec::new(),
    };
    let link = MovingLink {
        instance: "hub".into(),
        subject: "11".to_owned(),
        blocked: false,
        profile: Profile::default(),
        tokens: Some(tokens),
    };
    let kim = MovingUser {
        id: "old-kim".into(),
        username: "kim".to_owned(),
        password_hash: Some(hash(OLD_PASSWORD_HASH)),
        links: vec![link],
        ..MovingUser::default()
    };
    let client = Client { id: "script".into(), grants: vec![GrantType::ClientCredentials], ..Client::default() };
    Installation {
        instances: vec![Instance { enabled: false, ..Instance::new("hub", "github-token") }],
        users: vec![kim],
        clients: vec![MovingClient { client, secrets: vec![("abcde".to_owned(), hash(OLD_SECRET_HASH))] }],
        ..Installation::default()
    }
}

async fn command_line(core: &Arc<Core>) -> Admin {
    let tenant = core.existing_tenant(&TenantId::default_tenant()).await.unwrap();
    let caller = callers::command_line(&tenant);
    Admin::new(tenant, caller)
}

pub fn move_in(server: &Server, installation: Installation) -> MoveReport {
    server.run(async move |core: Arc<Core>| {
        let admin = command_line(&core).await;
        let plan = admin.plan_move(installation).await.unwrap();
        admin.move_in(&plan).await.unwrap();
        plan.report
    })
}

fn token(server: &Server, secret: &str) -> Request {
    server.post("/oauth/token").form(&[("grant_type", "client_credentials")]).basic("script", secret)
}

#[tokio::test]
async fn everything_arrives_and_a_second_move_changes_nothing() {
    let server = Server::start("");
    let first = move_in(&server, installation());
    assert_eq!([first.instances, first.users, first.clients], [Tally { new: 1, present: 0 }; 3]);
    assert_eq!((first.passwords, first.links, first.provider_tokens), (1, 1, 1));

    assert_eq!(server.login("kim", OLD_PASSWORD).await.ok()["user"]["id"], "old-kim");
    server.run(async |core: Arc<Core>| {
        let tenant = core.existing_tenant(&TenantId::default_tenant()).await.unwrap();
        let identity = tenant.read().identity_by_subject(&"hub".into(), "11").await.unwrap().unwrap();
        assert_eq!(vault::tokens(&tenant, &identity).await.unwrap().tokens.access_token, "granted");
    });

    let mut again = installation();
    again.users[0].username = "renamed".to_owned();
    let second = move_in(&server, again);
    assert_eq!([second.instances, second.users, second.clients], [Tally { new: 0, present: 1 }; 3]);
    server.login("kim", OLD_PASSWORD).await.ok();
}

#[tokio::test]
async fn a_second_move_does_not_bring_back_a_deleted_instance() {
    let server = Server::start("");
    let only_instances = || Installation { instances: installation().instances, ..Installation::default() };
    move_in(&server, only_instances());
    server.admin("DELETE", "/strategies/hub").await.ok();

    let second = move_in(&server, only_instances());
    assert_eq!(second.instances, Tally::default());
    assert!(second.notes.0.keys().any(|note| note.contains("was deleted since")));
    server.admin("GET", "/strategies/hub").await.fails_saying(404, "no such");
}

#[tokio::test]
async fn a_move_that_fails_at_its_end_leaves_nothing() {
    let server = Server::start("");
    server.run(async |core: Arc<Core>| {
        let admin = command_line(&core).await;
        let plan = admin.plan_move(installation()).await.unwrap();
        admin.create_client(Client { id: "script".into(), ..Client::default() }).await.unwrap();

        let error = admin.move_in(&plan).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Conflict);
        assert!(error.to_string().contains("`script` was taken"), "{error}");
        let after = command_line(&core).await.plan_move(installation()).await.unwrap().report;
        assert_eq!([after.instances, after.users], [Tally { new: 1, present: 0 }; 2]);
    });
}

#[tokio::test]
async fn what_cannot_move_is_named_with_its_cause() {
    let server = Server::start("");
    let mut moving = installation();
    moving.instances[0].plugin = "absent".to_owned();
    for (id, name) in [("twin", "KIM"), ("old-sam", "sam")] {
        moving.users.push(MovingUser { id: id.into(), username: name.to_owned(), ..MovingUser::default() });
    }
    moving.clients[0].client.acts_as = Some("old-sam".into());

    let report = move_in(&server, moving);
    let causes = ["`absent` is not loaded", "also that of the user \"kim\"", "belongs to the user", "does not move"];
    assert_eq!(report.invalid.count, causes.len());
    for ((place, invalid), cause) in report.invalid.listed.iter().zip(causes) {
        assert!(invalid.problem.contains(cause), "{place}: {invalid}");
    }
    assert!(report.notes.0.keys().any(|note| note.contains("the link to \"hub\"")));
}

#[tokio::test]
async fn guesses_at_an_imported_secret_cost_few_hashes_and_none_once_it_has_been_used() {
    let server = Server::start("throttle = { enabled = false }");
    move_in(&server, installation());

    // Neither these nor another spelling of the secret is counted, since no hash is tried for them.
    for _ in 0..=HASHES_A_MINUTE {
        token(&server, "other-beginning").await.fails(401, "invalid_client");
    }
    token(&server, &OLD_SECRET.replace('8', "８")).await.fails(401, "invalid_client");
    for _ in 0..HASHES_A_MINUTE {
        token(&server, "abcde-but-wrong").await.fails(401, "invalid_client");
    }
    token(&server, "abcde-but-wrong").await.fails_saying(429, "Too many attempts");

    server.advance(Span::minutes(1));
    let posted = [("grant_type", "client_credentials"), ("client_id", "script"), ("client_secret", OLD_SECRET)];
    server.post("/oauth/token").form(&posted).await.ok();
    for _ in 0..=HASHES_A_MINUTE {
        token(&server, "abcde-but-wrong").await.fails(401, "invalid_client");
    }
    token(&server, OLD_SECRET).await.ok();
}

#[tokio::test]
async fn renaming_a_user_who_has_moved_frees_the_name_for_another() {
    let server = Server::start("");
    move_in(&server, installation());

    for new in [1, 0] {
        let mut again = installation();
        again.users[0].old_username = Some("kim".to_owned());
        again.users[0].username = "kim2".to_owned();
        again.users.insert(0, MovingUser { id: "other".into(), username: "Kim".to_owned(), ..MovingUser::default() });
        let place = again.users[1].place();
        again.notes.add("Rename one.", &place);

        let report = move_in(&server, again);
        assert_eq!((report.users.new, report.invalid.count), (new, 0));
        assert!(!report.notes.0.contains_key("Rename one."));
    }
    assert_eq!(server.login("kim2", OLD_PASSWORD).await.ok()["user"]["id"], "old-kim");
}
