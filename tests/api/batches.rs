//! Deleting what many rows hang on takes several transactions, and leaves nothing behind.

use mortise_model::sync::{Actor, Issue, Serial};
use mortise_model::{
    Device, Grant, GrantHolder, Identity, IdentityState, Profile, RoleId, Scopes, Session, TenantId, Timestamp, User,
    UserId,
};
use mortise_store::{Consent, RoleSource, Tx};

use crate::support::*;

/// More than one batch.
const CROWD: usize = 250;

fn member(number: usize) -> String {
    format!("member-{number}")
}

/// A user with the role `staff`, who has signed in to the client `shop` through the instance `office`. All their
/// records have this id.
async fn insert_member(tx: &mut Tx, id: &str, now: Timestamp) {
    let later = now + Span::hours(1);
    let identity = Identity {
        id: id.into(),
        user_id: id.into(),
        instance: "office".into(),
        subject: id.into(),
        authority: String::new(),
        state: IdentityState::Valid,
        confirms: false,
        revalidated: false,
        profile: Profile::default(),
        provisioned: None,
        created_at: now,
        last_used_at: None,
    };
    let session = Session {
        id: id.into(),
        user_id: id.into(),
        identity_id: id.into(),
        instance: "office".into(),
        amr: Vec::new(),
        second_factor: false,
        grace_began_at: None,
        authenticated_at: now,
        revalidated: false,
        password_stamp: None,
        device: Device::default(),
        offline_client: None,
        browser_session: None,
        impersonator: None,
        created_at: now,
        last_used_at: now,
        idle_expires_at: later,
        expires_at: later,
    };
    let grant = Grant {
        id: id.into(),
        holder: GrantHolder::Session(id.into()),
        client: "shop".into(),
        scopes: Scopes::default(),
        claims: mortise_model::RequestedClaims::default(),
        resources: Vec::new(),
        scopes_as_audience: false,
        organization: None,
        authenticated_at: now,
        expires_at: later,
    };
    let consent = Consent { client: "shop".into(), scopes: Scopes::default(), granted_at: now };

    tx.insert_user(&User::new(id.into(), now)).await.unwrap();
    tx.set_roles(&identity.user_id, RoleSource::Hook, &[RoleId::from("staff")]).await.unwrap();
    tx.insert_identity(&identity).await.unwrap();
    tx.insert_session(&session, None).await.unwrap();
    tx.add_session_client(&session.id, &grant.client).await.unwrap();
    tx.insert_grant(&grant, None).await.unwrap();
    tx.put_consent(&identity.user_id, &consent).await.unwrap();
}

async fn crowded_server() -> Server {
    let server = Server::start("");
    let shop = json!({ "id": "shop", "redirect_uris": ["https://shop.example.org/callback"] });
    server.admin("POST", "/clients").json(shop).await.ok();
    server.admin("POST", "/roles").json(json!({ "id": "staff" })).await.ok();
    server.admin("POST", "/strategies").json(json!({ "id": "office", "plugin": "userpass" })).await.ok();

    server.run(async |core| {
        let mut tx = core.store().write(&TenantId::default_tenant()).await.unwrap();
        for number in 0..CROWD {
            insert_member(&mut tx, &member(number), core.now()).await;
        }
        tx.commit().await.unwrap();
    });
    server
}

/// How many of the crowd's records are left.
#[derive(Debug, Default, PartialEq)]
struct Left {
    identities: usize,
    sessions: usize,
    grants: usize,
    consents: usize,
    roles: usize,
}

const ALL: Left = Left { identities: CROWD, sessions: CROWD, grants: CROWD, consents: CROWD, roles: CROWD };

fn left(server: &Server) -> Left {
    server.run(async |core| {
        let mut reader = core.store().read(&TenantId::default_tenant());
        let mut left = Left::default();
        for number in 0..CROWD {
            let id = member(number);
            let user = UserId::from(id.as_str());
            left.identities += reader.identities_of(&user).await.unwrap().len();
            left.sessions += usize::from(reader.session(&id.as_str().into()).await.unwrap().is_some());
            left.grants += usize::from(reader.grant(&id.as_str().into()).await.unwrap().is_some());
            left.consents += reader.consents_of(&user).await.unwrap().len();
            left.roles += reader.roles_of(&user, RoleSource::Hook).await.unwrap().len();
        }
        left
    })
}

#[tokio::test]
async fn the_sessions_of_an_instance_end_batch_by_batch_and_their_clients_are_told() {
    let server = crowded_server().await;
    let token = server.token_of("sam", "openid").await;

    assert_eq!(server.admin("POST", "/strategies/office/revoke-sessions").await.ok()["revoked"], CROWD);
    assert_eq!(left(&server), Left { sessions: 0, grants: 0, ..ALL });
    assert!(server.is_active(&token).await);

    let events = server.admin("GET", "/events?type=session.ended").await.ok();
    assert_eq!(events["items"][0]["details"]["sessions"], 200);
    assert_eq!(events["items"][1]["details"]["sessions"], 50);
    let logouts = server.run(async |core| core.store().outbox_due("logout", core.now(), 1000).await.unwrap());
    assert_eq!(logouts.len(), CROWD);
}

#[tokio::test]
async fn an_instance_with_many_identities_is_deleted_with_them_all() {
    let server = crowded_server().await;
    server.admin("DELETE", "/strategies/office").await.ok();
    server.admin("GET", "/strategies/office").await.fails(404, "not_found");
    assert_eq!(left(&server), Left { consents: CROWD, ..Left::default() });
    server.token_of("sam", "openid").await;
}

#[tokio::test]
async fn a_client_and_a_role_are_taken_from_everyone() {
    let server = crowded_server().await;
    server.admin("DELETE", "/clients/shop").await.ok();
    assert_eq!(left(&server), Left { grants: 0, consents: 0, ..ALL });
    server.admin("DELETE", "/roles/staff").await.ok();
    assert_eq!(left(&server), Left { grants: 0, consents: 0, roles: 0, ..ALL });
}

/// Makes the tenant `acme` with one user, and deletes it as a process does that dies before it erases anything.
async fn delete_without_erasing(server: &Server) {
    server.admin("POST", "/tenants").json(json!({ "id": "acme" })).await.ok();
    server.get("/t/acme/.well-known/jwks.json").await.ok();
    server.run(async |core| {
        let mut tx = core.store().write(&"acme".into()).await.unwrap();
        insert_member(&mut tx, "kim", core.now()).await;
        assert!(tx.delete_tenant().await.unwrap());
        tx.commit().await.unwrap();
    });
}

fn users_of_acme(server: &Server) -> i64 {
    server.run(async |core| core.store().read(&"acme".into()).count_users().await.unwrap())
}

#[tokio::test]
async fn a_deleted_tenant_is_gone_at_once_and_a_job_finishes_erasing_it() {
    let server = Server::start("");
    delete_without_erasing(&server).await;
    assert_eq!(server.get("/t/acme/.well-known/jwks.json").await.status, 404);
    server.admin("GET", "/tenants/acme").await.fails(404, "not_found");
    assert!(!server.admin("GET", "/tenants").await.text.contains("acme"));
    assert_eq!(users_of_acme(&server), 1);

    server.run_job(Job::Erasure).await;
    assert_eq!(users_of_acme(&server), 0);
}

#[tokio::test]
async fn a_new_tenant_with_the_id_of_one_that_is_not_erased_yet_starts_empty() {
    let server = Server::start("");
    delete_without_erasing(&server).await;
    server.admin("POST", "/tenants").json(json!({ "id": "acme" })).await.ok();
    assert_eq!(users_of_acme(&server), 0);

    server.run_job(Job::Erasure).await;
    server.get("/t/acme/.well-known/jwks.json").await.ok();
}

#[tokio::test]
async fn an_interrupted_deletion_of_a_trackable_resumes_unless_it_is_in_use_again() {
    let server = Server::start("");
    for id in ["doomed", "wanted"] {
        server.admin("POST", "/trackables").json(json!({ "id": id })).await.ok();
    }
    let token = json!({ "name": "Bot", "trackables": { "wanted": "read" } });
    server.admin("POST", "/api-tokens").json(token).await.ok();
    server.run(async |core| {
        let mut tx = core.store().write(&TenantId::default_tenant()).await.unwrap();
        for number in 1..=CROWD {
            let issue = Issue::new(Serial(number as i64), "doomed", Actor::default(), core.now());
            tx.put_issue(&issue).await.unwrap();
        }
        for id in ["doomed", "wanted"] {
            tx.note_trackable_deletion(id, core.now()).await.unwrap();
        }
        tx.commit().await.unwrap();
    });

    // At first a request may still be at work on it.
    for status in [200, 404] {
        server.run(async |core| mortise_issues::resume_deletions(&core).await.unwrap());
        assert_eq!(server.admin("GET", "/trackables/doomed").await.status, status);
        server.admin("GET", "/trackables/wanted").await.ok();
        server.advance(mortise_model::Span::minutes(2));
    }
}
