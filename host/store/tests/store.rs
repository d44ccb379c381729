//! One suite for both databases: PostgreSQL if `TEST_POSTGRES_URL` names a cluster, and otherwise SQLite.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::sync::Arc;

use futures_util::future::join_all;
use mortise_model::{
    Change, Device, Digest, Event, Grant, GrantHolder, Identity, IdentityState, ManualClock, Origin, Profile, RoleId,
    Scopes, Sealed, Session, Settings, Span, TenantRecord, Timestamp, User, UserId,
};
use mortise_store::{
    ChangeFeed, Error, EventFilter, Location, News, NoCaches, OutboxEntry, RefreshRotation, RoleSource,
    RotationOutcome, Store, StoredTenant, StoredTicket, Tx, VaultEntry,
};
use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};
use tempfile::TempDir;

fn now() -> Timestamp {
    Timestamp::from_secs(1_800_000_000)
}

struct Database {
    location: Location,
    _folder: TempDir,
}

impl Database {
    async fn empty() -> Self {
        let folder = TempDir::new().unwrap();
        let Ok(cluster) = std::env::var("TEST_POSTGRES_URL") else {
            return Self { location: Location::Sqlite(folder.path().join("test.db")), _folder: folder };
        };
        let name = folder.path().file_name().unwrap().to_str().unwrap().replace('.', "");
        let create = sqlx::raw_sql(AssertSqlSafe(format!("CREATE DATABASE \"{name}\"")));
        create.execute(&mut PgConnection::connect(&cluster).await.unwrap()).await.unwrap();
        Self { location: Location::Postgres(format!("{cluster}/{name}").into()), _folder: folder }
    }

    async fn open(&self) -> Result<Store, Error> {
        Store::open(&self.location, Arc::new(ManualClock::new(now())), Arc::new(NoCaches)).await
    }

    /// With the tenants `a` and `b`.
    async fn with_tenants() -> (Self, Store) {
        let database = Self::empty().await;
        let store = database.open().await.unwrap();
        for id in ["a", "b"] {
            let record = TenantRecord::new(id.into(), Settings::default());
            let tenant = StoredTenant { record, declared: false, created_at: now() };
            assert!(commit(&store, id, async |tx| tx.insert_tenant(&tenant, None).await).await.unwrap());
        }
        (database, store)
    }

    /// Runs SQL on a connection of its own, bypassing the store.
    async fn run(&self, sql: &'static str) {
        match &self.location {
            Location::Sqlite(file) => {
                let mut connection = SqliteConnection::connect(file.to_str().unwrap()).await.unwrap();
                sqlx::raw_sql(sql).execute(&mut connection).await.unwrap();
            }
            Location::Postgres(url) => {
                sqlx::raw_sql(sql).execute(&mut PgConnection::connect(url.expose()).await.unwrap()).await.unwrap();
            }
        }
    }
}

async fn commit<T>(
    store: &Store,
    tenant: &str,
    work: impl AsyncFnOnce(&mut Tx) -> Result<T, Error>,
) -> Result<T, Error> {
    let mut tx = store.write(&tenant.into()).await?;
    let outcome = work(&mut tx).await?;
    tx.commit().await.map(|()| outcome)
}

fn user(id: &str, email: &str) -> User {
    User { email: Some(email.to_owned()), ..User::new(id.into(), now()) }
}

fn ticket(name: &str, lifetime: Span) -> StoredTicket {
    let digest = Digest(name.to_owned());
    let sealed = Sealed("value".to_owned());
    StoredTicket { digest, alias: None, user_id: None, sealed, version: 0, expires_at: now() + lifetime }
}

#[tokio::test]
async fn several_processes_may_migrate_at_once() {
    let database = Database::empty().await;
    for store in join_all((0..4).map(|_| database.open())).await {
        assert_eq!(store.unwrap().change_feed().await.unwrap().seen(), 0);
    }
}

#[tokio::test]
async fn a_database_from_a_newer_release_is_refused_untouched() {
    let (database, store) = Database::with_tenants().await;
    store.close().await;
    database.run("INSERT INTO migrations (version) VALUES (999)").await;
    assert!(matches!(database.open().await, Err(Error::NewerSchema { found: 999, .. })));
    database.run("DELETE FROM migrations WHERE version = 999").await;
    assert_eq!(database.open().await.unwrap().tenants("", "", 10).await.unwrap().len(), 2);
}

#[tokio::test]
async fn an_address_is_one_users_in_any_letter_case_and_only_within_a_tenant() {
    let (_database, store) = Database::with_tenants().await;
    let sam = user("1", "Säm@Example.org");
    commit(&store, "a", async |tx| tx.insert_user(&sam).await).await.unwrap();
    assert_eq!(store.read(&"a".into()).user_by_email("SÄM@example.org").await.unwrap(), Some(sam));
    assert_eq!(store.read(&"b".into()).user(&"1".into()).await.unwrap(), None);

    let twin = user("2", "säm@example.org");
    assert!(matches!(commit(&store, "a", async |tx| tx.insert_user(&twin).await).await, Err(Error::Conflict)));
    commit(&store, "b", async |tx| tx.insert_user(&twin).await).await.unwrap();
}

#[tokio::test]
async fn a_dropped_transaction_leaves_nothing() {
    let (_database, store) = Database::with_tenants().await;
    store.write(&"a".into()).await.unwrap().insert_user(&user("1", "sam@example.org")).await.unwrap();
    assert_eq!(commit(&store, "a", async |tx| tx.user(&"1".into()).await).await.unwrap(), None);
}

#[tokio::test]
async fn of_32_takers_one_gets_a_ticket_and_one_a_lease() {
    let (_database, store) = Database::with_tenants().await;
    let ticket = ticket("t", Span::minutes(1));
    commit(&store, "a", async |tx| tx.swap_ticket("kind", &ticket, now()).await).await.unwrap();
    let take = async |holder: u8| {
        let taken = commit(&store, "a", async |tx| tx.take_ticket("kind", &ticket.digest, None, now()).await).await;
        let lease = async |tx: &mut Tx| tx.take_lease("job", &holder.to_string(), now(), now() + Span::secs(5)).await;
        (taken.unwrap().is_some(), commit(&store, "a", lease).await.unwrap())
    };
    let outcomes = join_all((0..32).map(take)).await;
    assert_eq!(outcomes.iter().filter(|(has_ticket, _)| *has_ticket).count(), 1);
    assert_eq!(outcomes.iter().filter(|(_, has_lease)| *has_lease).count(), 1);
    let later = now() + Span::secs(5);
    assert!(commit(&store, "a", async |tx| tx.take_lease("job", "heir", later, later).await).await.unwrap());
}

/// A feed for which nothing is pending.
async fn numbered_feed(store: &Store) -> ChangeFeed {
    store.number_changes().await.unwrap();
    store.change_feed().await.unwrap()
}

/// Fails on a gap in the numbers.
async fn changes_in(feed: &mut ChangeFeed) -> Vec<Change> {
    let News::Changes(changes) = feed.news().await.unwrap() else { panic!("the feed has lost its place") };
    changes.into_iter().map(|(_, change)| change).collect()
}

async fn revoke_token(store: &Store, token: &str) {
    commit(store, "a", async |tx| tx.revoke_token(token, Timestamp::NEVER).await).await.unwrap();
}

#[tokio::test]
async fn a_change_is_given_out_at_once_and_not_again_when_it_gets_its_number() {
    let (_database, store) = Database::with_tenants().await;
    let mut feed = numbered_feed(&store).await;

    // The second entry is equal to the first, down to its time.
    for _ in 0..2 {
        revoke_token(&store, "t").await;
        assert_eq!(changes_in(&mut feed).await, [Change::Token("t".to_owned())]);
        assert_eq!(changes_in(&mut feed).await, []);
    }
    store.number_changes().await.unwrap();
    assert_eq!(changes_in(&mut feed).await, []);
}

#[tokio::test]
async fn a_feed_notices_that_a_failover_has_given_a_number_to_another_change() {
    let (database, store) = Database::with_tenants().await;
    let mut feed = numbered_feed(&store).await;
    revoke_token(&store, "lost").await;
    store.number_changes().await.unwrap();
    changes_in(&mut feed).await;

    database.run("DELETE FROM changes WHERE change LIKE '%lost%'; UPDATE change_head SET seq = seq - 1").await;
    revoke_token(&store, "new").await;
    store.number_changes().await.unwrap();
    assert_eq!(feed.news().await.unwrap(), News::Unknown);
    assert_eq!(changes_in(&mut feed).await, []);
}

#[tokio::test]
async fn both_logs_are_numbered_without_gaps_whatever_the_order_of_commits() {
    let (_database, store) = Database::with_tenants().await;
    let mut feed = numbered_feed(&store).await;
    let head = feed.seen();
    let revoke = async |token: u8| {
        let work = async |tx: &mut Tx| {
            tx.record(Event::TokenRevoked { client: "web".into() }.by(Origin::server()));
            tx.revoke_token(&token.to_string(), Timestamp::NEVER).await
        };
        commit(&store, "a", work).await.unwrap();
    };
    join_all((0..32).map(revoke)).await;
    store.number_changes().await.unwrap();
    assert_eq!(changes_in(&mut feed).await.len(), 32);
    assert_eq!(feed.seen(), head + 32);
    let events = store.read(&"a".into()).events(EventFilter { after: 0, kind: "", user: None, limit: 100 }).await;
    assert!(events.unwrap().iter().map(|event| event.id).eq(1..=32));
}

const ALL_EVENTS: EventFilter = EventFilter { after: 0, kind: "", user: None, limit: 1000 };

#[tokio::test]
async fn followers_on_several_nodes_miss_no_entry_and_see_one_users_entries_in_order() {
    const NODES: usize = 3;
    const ROUNDS: usize = 40;
    let (database, store) = Database::with_tenants().await;
    commit(&store, "a", async |tx| tx.insert_user(&user("sam", "sam@example.org")).await).await.unwrap();
    let mut nodes = Vec::new();
    for _ in 0..NODES {
        let store = database.open().await.unwrap();
        nodes.push((numbered_feed(&store).await, store));
    }

    let node = async |(mut feed, store): (ChangeFeed, Store)| {
        let mut turns = Vec::new();
        let mut changes = Vec::new();
        for _ in 0..ROUNDS {
            let take_turn = async |tx: &mut Tx| {
                tx.lock_user(&"sam".into()).await?;
                let (turn, _) = tx.count("turn", 1, now(), Timestamp::NEVER).await?;
                tx.record(Event::TokenRevoked { client: turn.to_string().into() }.by(Origin::server()));
                tx.revoke_token(&turn.to_string(), Timestamp::NEVER).await.map(|()| turn)
            };
            let own_turn = commit(&store, "a", take_turn).await.unwrap();
            let filter = EventFilter { after: turns.len() as i64, ..ALL_EVENTS };
            turns.extend(store.read(&"a".into()).events(filter).await.unwrap());
            changes.extend(changes_in(&mut feed).await);
            store.number_changes().await.unwrap();
            assert!(turns.len() as i64 >= own_turn && changes.len() as i64 >= own_turn);
        }
        for (entry, turn) in turns.iter().zip(1..) {
            assert_eq!(entry.id, turn);
            assert_eq!(entry.what.details["client"], turn.to_string());
        }
        for turn in 1..=changes.len() {
            assert!(changes.contains(&Change::Token(turn.to_string())), "{turn}");
        }
    };
    join_all(nodes.into_iter().map(node)).await;
    assert_eq!(store.read(&"a".into()).events(ALL_EVENTS).await.unwrap().len(), NODES * ROUNDS);
}

#[tokio::test]
async fn erasing_a_user_covers_entries_that_nobody_has_read_yet() {
    let (_database, store) = Database::with_tenants().await;
    let sam = user("sam", "sam@example.org");
    let sign_up = async |tx: &mut Tx| {
        let origin = Origin { address: Some([192, 0, 2, 1].into()), ..Origin::server() };
        tx.record(Event::TokenRevoked { client: "web".into() }.by(origin).about(&sam.id));
        tx.insert_user(&sam).await
    };
    commit(&store, "a", sign_up).await.unwrap();
    commit(&store, "a", async |tx| tx.delete_user(&sam.id).await).await.unwrap();

    let entries = store.read(&"a".into()).events(ALL_EVENTS).await.unwrap();
    assert_eq!(entries[0].what.address, None);
    assert!(entries[0].what.details.is_empty());
}

#[tokio::test]
async fn a_purge_takes_what_has_expired_in_batches_and_nothing_else() {
    let (_database, store) = Database::with_tenants().await;
    let fill = async |tx: &mut Tx| {
        for number in 0..=600 {
            tx.swap_ticket("kind", &ticket(&number.to_string(), Span::secs(number + 1)), now()).await?;
        }
        Ok(())
    };
    commit(&store, "a", fill).await.unwrap();
    let later = now() + Span::secs(600);
    assert_eq!(store.purge(&"b".into(), later, now()).await.unwrap(), 0);
    assert_eq!(store.purge(&"a".into(), later, now()).await.unwrap(), 600);
    assert!(store.read(&"a".into()).ticket("kind", &Digest("600".into()), later).await.unwrap().is_some());
}

#[tokio::test]
async fn a_nul_is_refused_by_both_databases_alike() {
    let (_database, store) = Database::with_tenants().await;
    assert!(matches!(store.read(&"a".into()).user_by_username("a\0").await, Err(Error::NulInText)));
}

/// A session of a new user, with a grant and a refresh token that all have this name.
async fn signed_in(store: &Store, tenant: &str, name: &str) -> RefreshRotation {
    let later = now() + Span::hours(1);
    let token = Digest(name.to_owned());
    let identity = Identity {
        id: name.into(),
        user_id: name.into(),
        instance: "password".into(),
        subject: name.into(),
        authority: String::new(),
        state: IdentityState::Valid,
        confirms: false,
        revalidated: false,
        profile: Profile::default(),
        provisioned: None,
        created_at: now(),
        last_used_at: None,
    };
    let session = Session {
        id: name.into(),
        user_id: name.into(),
        identity_id: name.into(),
        instance: "password".into(),
        amr: Vec::new(),
        second_factor: false,
        grace_began_at: None,
        authenticated_at: now(),
        revalidated: false,
        password_stamp: None,
        device: Device::default(),
        offline_client: None,
        browser_session: None,
        impersonator: None,
        created_at: now(),
        last_used_at: now(),
        idle_expires_at: later,
        expires_at: later + Span::hours(1),
    };
    let grant = Grant {
        id: name.into(),
        holder: GrantHolder::Session(name.into()),
        client: "web".into(),
        scopes: Scopes::default(),
        claims: mortise_model::RequestedClaims::default(),
        resources: Vec::new(),
        scopes_as_audience: false,
        organization: None,
        authenticated_at: now(),
        expires_at: later,
    };
    let fill = async |tx: &mut Tx| {
        tx.insert_user(&User::new(name.into(), now())).await?;
        tx.insert_identity(&identity).await?;
        tx.insert_session(&session, None).await?;
        tx.insert_grant(&grant, None).await?;
        tx.insert_refresh_token(&token, &grant.id, later).await
    };
    commit(store, tenant, fill).await.unwrap();
    let tomorrow = now() + Span::days(1);
    RefreshRotation {
        tenant: tenant.into(),
        session: session.id,
        idle_expires_at: tomorrow,
        grant: grant.id,
        grant_expires_at: tomorrow,
        token,
        successor: Digest(format!("after {name}")),
        successor_expires_at: tomorrow,
    }
}

#[tokio::test]
async fn a_purge_takes_the_tokens_of_expired_sessions_and_of_no_others() {
    let (_database, store) = Database::with_tenants().await;
    let idle = signed_in(&store, "a", "idle").await;
    let live = signed_in(&store, "a", "live").await;
    let fill = async |tx: &mut Tx| {
        for number in 0..600 {
            tx.insert_refresh_token(&Digest(number.to_string()), &idle.grant, now() + Span::hours(1)).await?;
        }
        tx.use_session(&idle.session, now(), now()).await
    };
    commit(&store, "a", fill).await.unwrap();

    assert_eq!(store.purge(&idle.tenant, now(), now()).await.unwrap(), 1);
    assert_eq!(store.refresh_token(&idle.tenant, Digest("599".into())).await.unwrap(), None);
    assert!(store.refresh_token(&live.tenant, live.token).await.unwrap().is_some());
}

#[tokio::test]
async fn a_deleted_tenant_is_absent_before_it_is_erased_and_no_other_is_erased() {
    let (_database, store) = Database::with_tenants().await;
    let deleted = signed_in(&store, "a", "sam").await;
    let kept = signed_in(&store, "b", "sam").await;
    let fill = async |tx: &mut Tx| {
        for number in 0..600 {
            tx.swap_ticket("kind", &ticket(&number.to_string(), Span::hours(1)), now()).await?;
        }
        let mail = OutboxEntry { id: "mail".into(), sealed: Sealed("text".into()), attempts: 0, expires_at: now() };
        tx.enqueue("mail", &mail, None, now()).await?;
        let tokens = VaultEntry { sealed: None, refresh_at: Some(now()), updated_at: now() };
        tx.put_vault_entry(&"sam".into(), &tokens).await
    };
    commit(&store, "a", fill).await.unwrap();

    assert!(commit(&store, "a", async |tx| tx.delete_tenant().await).await.unwrap());
    assert_eq!(store.read(&deleted.tenant).tenant().await.unwrap(), None);
    assert_eq!(store.tenants("", "", 10).await.unwrap().len(), 1);
    assert!(store.outbox_due("mail", now(), 10).await.unwrap().is_empty());
    assert!(store.vault_entries_due(now(), 10).await.unwrap().is_empty());
    assert_eq!(store.deleted_tenants().await.unwrap(), ["a"]);

    let tenants = [&deleted.tenant, &deleted.tenant, &kept.tenant];
    for outcome in join_all(tenants.map(|tenant| store.erase_deleted_tenant(tenant))).await {
        outcome.unwrap();
    }
    assert!(store.deleted_tenants().await.unwrap().is_empty());
    assert_eq!(store.read(&deleted.tenant).user(&"sam".into()).await.unwrap(), None);
    assert!(store.refresh_token(&kept.tenant, kept.token).await.unwrap().is_some());
}

#[tokio::test]
async fn resealing_replaces_every_ciphertext_over_several_batches() {
    let (_database, store) = Database::with_tenants().await;
    let fill = async |tx: &mut Tx| {
        for number in 0..201 {
            tx.swap_ticket("kind", &ticket(&number.to_string(), Span::hours(1)), now()).await?;
        }
        Ok(())
    };
    commit(&store, "a", fill).await.unwrap();

    let replaced = store.reseal(|value| Ok::<_, Error>(Sealed(value.row.clone()))).await.unwrap();
    assert_eq!(replaced, 201);
    let found = store.read(&"a".into()).ticket("kind", &Digest("77".into()), now()).await.unwrap();
    assert_eq!(found.unwrap().sealed, Sealed("kind/77".into()));
}

#[tokio::test]
async fn rotations_that_share_a_commit_still_stand_or_fall_alone() {
    let (_database, store) = Database::with_tenants().await;
    let mut rotations = Vec::new();
    for number in 0..20 {
        // The same names in both tenants, of which only `b` revokes some.
        rotations.push(signed_in(&store, "a", &number.to_string()).await);
        rotations.push(signed_in(&store, "b", &number.to_string()).await);
    }
    commit(&store, "b", async |tx| tx.delete_grant(&"3".into()).await).await.unwrap();
    commit(&store, "b", async |tx| tx.use_session(&"4".into(), now(), now()).await).await.unwrap();

    let find = |rotation: &RefreshRotation| store.refresh_token(&rotations[1].tenant, rotation.token.clone());
    for (rotation, found) in rotations.iter().zip(join_all(rotations.iter().map(find)).await) {
        let expected = Some(&rotation.grant).filter(|grant| grant.as_str() != "3");
        assert_eq!(found.unwrap().map(|found| found.grant.id).as_ref(), expected);
    }

    let twice =
        async |rotation: &RefreshRotation| join_all([0, 1].map(|_| store.rotate_refresh_token(rotation.clone()))).await;
    for (rotation, outcomes) in rotations.iter().zip(join_all(rotations.iter().map(twice)).await) {
        let outcomes: Vec<RotationOutcome> = outcomes.into_iter().map(Result::unwrap).collect();
        let successor = store.refresh_token(&rotation.tenant, rotation.successor.clone()).await.unwrap();
        if rotation.tenant == "b" && ["3", "4"].contains(&rotation.grant.as_str()) {
            assert_eq!((outcomes, successor), (vec![RotationOutcome::Ended; 2], None));
            continue;
        }
        assert!(
            outcomes.contains(&RotationOutcome::Done) && outcomes.contains(&RotationOutcome::Spent),
            "{outcomes:?}"
        );
        assert_eq!(successor.unwrap().grant.expires_at, rotation.grant_expires_at);
        assert_eq!(
            store.refresh_token(&rotation.tenant, rotation.token.clone()).await.unwrap().unwrap().spent_at,
            Some(now())
        );
        let session = store.read(&rotation.tenant).session(&rotation.session).await.unwrap().unwrap();
        assert_eq!(session.idle_expires_at, session.expires_at);
    }
}

async fn put_role(store: &Store, tenant: &str, id: &str) {
    let sealed = Sealed(format!("role {id}"));
    commit(store, tenant, async |tx| tx.put_definition("role", id, &sealed, false).await).await.unwrap();
}

#[tokio::test]
async fn an_account_has_its_roles_by_source_and_its_identities() {
    let (_database, store) = Database::with_tenants().await;
    signed_in(&store, "a", "sam").await;
    let sam = UserId::from("sam");
    let give_roles = async |tx: &mut Tx| {
        tx.set_roles(&sam, RoleSource::Direct, &[RoleId::admin()]).await?;
        tx.set_roles(&sam, RoleSource::Hook, &[RoleId::from("editor")]).await?;
        tx.lock_and_read_account(&sam).await
    };
    let account = commit(&store, "a", give_roles).await.unwrap().unwrap();

    assert_eq!(account.roles, ["admin"]);
    assert_eq!(account.hook_roles, ["editor"]);
    assert_eq!(account.identity(&"sam".into()).unwrap().instance, "password");
    assert_eq!(store.read(&"a".into()).account(&sam).await.unwrap(), Some(account));
    assert_eq!(store.read(&"b".into()).account(&sam).await.unwrap(), None);
}

#[tokio::test]
async fn a_definition_is_found_by_its_tenant_kind_and_id() {
    let (_database, store) = Database::with_tenants().await;
    put_role(&store, "a", "editor").await;
    put_role(&store, "a", "viewer").await;

    let mut reader = store.read(&"a".into());
    assert_eq!(reader.definition("role", "editor").await.unwrap().unwrap().sealed.0, "role editor");
    assert_eq!(reader.definition("client", "editor").await.unwrap(), None);
    assert_eq!(store.read(&"b".into()).definition("role", "editor").await.unwrap(), None);
}

#[tokio::test]
async fn a_tenant_reads_its_own_changes_in_order() {
    let (database, store) = Database::with_tenants().await;
    let head = numbered_feed(&store).await.seen();
    let record = TenantRecord::new("a".into(), Settings::default());

    put_role(&store, "a", "editor").await;
    put_role(&store, "b", "viewer").await;
    commit(&store, "a", async |tx| tx.update_tenant(&record, false).await).await.unwrap();
    commit(&store, "a", async |tx| tx.delete_key("k1").await).await.unwrap();
    commit(&store, "a", async |tx| tx.forget_client(&"web".into()).await).await.unwrap();
    store.number_changes().await.unwrap();
    database.run("INSERT INTO changes (seq, tenant, change, expires_at) VALUES (999, 'a', '\"unknown\"', 0)").await;

    let editor = Change::Definition { kind: "role".to_owned(), id: "editor".to_owned() };
    let changes = store.read(&"a".into()).changes_since(head).await.unwrap();
    assert_eq!(changes, [editor, Change::Tenant, Change::Keys, Change::Users, Change::Everything]);
}

#[tokio::test]
async fn only_a_tenant_with_its_own_issuer_has_a_host() {
    let (_database, store) = Database::with_tenants().await;
    let issuer = Some("https://id.example.org".to_owned());
    let record = TenantRecord { issuer, ..TenantRecord::new("a".into(), Settings::default()) };
    commit(&store, "a", async |tx| tx.update_tenant(&record, false).await).await.unwrap();

    assert_eq!(store.read(&"a".into()).tenant_host().await.unwrap().as_deref(), Some("id.example.org"));
    assert_eq!(store.read(&"b".into()).tenant_host().await.unwrap(), None);
    assert_eq!(store.read(&"missing".into()).tenant_host().await.unwrap(), None);
}

#[tokio::test]
async fn rows_are_counted_except_those_of_the_change_log() {
    let (_database, store) = Database::with_tenants().await;
    for id in ["author", "editor", "viewer"] {
        put_role(&store, "a", id).await;
    }
    let before = store.rows_read();

    store.read(&"a".into()).changes_since(0).await.unwrap();
    store.change_feed().await.unwrap().news().await.unwrap();
    assert_eq!(store.rows_read(), before);

    store.read(&"a".into()).definitions().await.unwrap();
    assert_eq!(store.rows_read(), before + 3);
    commit(&store, "a", async |tx| tx.definition("role", "editor").await).await.unwrap();
    assert_eq!(store.rows_read(), before + 4);
    store.tenants("", "", 10).await.unwrap();
    assert_eq!(store.rows_read(), before + 6);
}

#[tokio::test]
async fn an_event_has_the_time_at_which_it_was_recorded() {
    let (database, _store) = Database::with_tenants().await;
    let clock = Arc::new(ManualClock::new(now()));
    let store = Store::open(&database.location, clock.clone(), Arc::new(NoCaches)).await.unwrap();

    let mut tx = store.write(&"a".into()).await.unwrap();
    tx.record(Event::KeyRotated.by(Origin::server()));
    clock.advance(Span::secs(1));
    tx.commit().await.unwrap();

    let filter = EventFilter { after: 0, kind: "key.", user: None, limit: 10 };
    let entries = store.read(&"a".into()).events(filter).await.unwrap();
    assert_eq!(entries[0].what.kind, "key.rotated");
    assert_eq!(entries[0].what.at, now());
}
