use std::sync::Arc;

use mortise_model::{Event, ManualClock, Origin, Sealed, Timestamp};
use tempfile::TempDir;

use super::*;
use crate::sql::args;
use crate::{EventFilter, Location};

const AWKWARD: &str = "line\nbreak, \"quotes\", '); DROP TABLE tenants; -- \u{1F980}";

async fn empty_store() -> (Store, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let location = Location::Sqlite(folder.path().join("mortise.db"));
    let clock = Arc::new(ManualClock::new(Timestamp::from_secs(1_700_000_000)));
    (Store::connect(&location, clock, Arc::new(NoCaches)).await.unwrap(), folder)
}

async fn filled_store(version: i64, definitions: usize) -> (Store, TempDir) {
    let (store, folder) = empty_store().await;
    let mut tx = store.begin().await.unwrap();
    migrations::upgrade(&mut tx, version).await.unwrap();
    let sql =
        "INSERT INTO tenants (tenant, definition, declared, last_event, created_at) VALUES ('t', $1, TRUE, 0, $2)";
    tx.execute(sql, &args![AWKWARD, i64::MAX]).await.unwrap();
    for number in 0..definitions {
        let sql = "INSERT INTO definitions (tenant, kind, id, sealed, declared, created_at, updated_at)
                   VALUES ('t', 'role', $1, 'oldoldol.x', FALSE, 1, 2)";
        tx.execute(sql, &args![format!("{number:04}")]).await.unwrap();
    }
    tx.commit().await.unwrap();
    (store, folder)
}

async fn backup_of(store: &Store) -> Vec<u8> {
    let mut bytes = Vec::new();
    store.back_up(&mut bytes).await.unwrap();
    bytes
}

async fn restore(store: &Store, bytes: &[u8]) -> Result<u64, BackupError> {
    store.restore(BackupReader::open(bytes)?).await
}

fn read_to_end(bytes: &[u8]) -> Result<(), BackupError> {
    let mut reader = BackupReader::open(bytes)?;
    while reader.next_line()?.is_some() {}
    Ok(())
}

#[tokio::test]
async fn a_restored_database_gives_the_same_backup() {
    let (source, _source) = filled_store(migrations::LATEST, 450).await;
    let (target, _target) = empty_store().await;
    let bytes = backup_of(&source).await;
    assert_eq!(BackupReader::open(bytes.as_slice()).unwrap().header.needs_master_keys, ["oldoldol"]);
    assert_eq!(restore(&target, &bytes).await.unwrap(), 452);
    assert_eq!(backup_of(&target).await, bytes);
    assert!(matches!(restore(&target, &bytes).await, Err(BackupError::NotEmpty)));
}

#[tokio::test]
async fn a_backup_of_every_schema_version_restores_to_the_latest() {
    for version in 1..=migrations::LATEST {
        let (source, _source) = filled_store(version, 1).await;
        let (target, _target) = empty_store().await;
        migrations::run(&target).await.unwrap();
        restore(&target, &backup_of(&source).await).await.unwrap();
        assert_eq!(migrations::version(&mut source.pool()).await.unwrap(), version);
        assert_eq!(migrations::version(&mut target.pool()).await.unwrap(), migrations::LATEST);
        let tenants = target.pool().fetch("SELECT definition FROM tenants", &[]).await.unwrap();
        assert_eq!(tenants[0].get::<String>("definition").unwrap(), AWKWARD);
    }
}

async fn is_revalidated(store: &Store) -> bool {
    let identity = store.read(&"t".into()).identity(&"i".into()).await.unwrap();
    identity.unwrap().revalidated
}

#[tokio::test]
async fn a_column_that_a_backup_lacks_gets_its_default_and_is_in_the_next_backup() {
    let (old, _old) = filled_store(2, 0).await;
    let mut tx = old.begin().await.unwrap();
    let rows = "INSERT INTO users (tenant, id, email_verified, enabled, attributes, created_at, updated_at)
                VALUES ('t', 'u', FALSE, TRUE, '{}', 1, 1);
                INSERT INTO identities
                    (tenant, id, user_id, instance, subject, authority, state, confirms, profile, created_at)
                VALUES ('t', 'i', 'u', 'ldap', 'sam', '', 'valid', FALSE, '{}', 1)";
    tx.run_script(rows).await.unwrap();
    tx.commit().await.unwrap();

    let (upgraded, _upgraded) = empty_store().await;
    restore(&upgraded, &backup_of(&old).await).await.unwrap();
    assert!(is_revalidated(&upgraded).await);

    let mut tx = upgraded.begin().await.unwrap();
    tx.run_script("UPDATE identities SET revalidated = FALSE").await.unwrap();
    tx.commit().await.unwrap();

    let (copy, _copy) = empty_store().await;
    restore(&copy, &backup_of(&upgraded).await).await.unwrap();
    assert!(!is_revalidated(&copy).await);
}

#[tokio::test]
async fn events_that_had_no_number_yet_are_restored_in_their_order() {
    let (source, _source) = filled_store(migrations::LATEST, 0).await;
    let mut tx = source.begin().await.unwrap();
    let rows = "UPDATE tenants SET last_event = 7;
                INSERT INTO pending_events (tenant, written_at, kind, at, details)
                VALUES ('t', 20, 'second', 1, '{}'), ('t', 10, 'first', 1, '{}');
                INSERT INTO pending_changes (tenant, written_at, change, expires_at) VALUES ('t', 10, '\"users\"', 1)";
    tx.run_script(rows).await.unwrap();
    tx.commit().await.unwrap();

    let (target, _target) = empty_store().await;
    restore(&target, &backup_of(&source).await).await.unwrap();
    let mut tx = target.write(&"t".into()).await.unwrap();
    tx.record(Event::KeyRotated.by(Origin::server()));
    tx.commit().await.unwrap();

    let filter = EventFilter { after: 0, kind: "", user: None, limit: 10 };
    let entries = target.read(&"t".into()).events(filter).await.unwrap();
    let numbered: Vec<_> = entries.iter().map(|entry| (entry.id, &*entry.what.kind)).collect();
    assert_eq!(numbered, [(8, "first"), (9, "second"), (10, "key.rotated")]);
    assert!(!target.change_feed().await.unwrap().has_pending());
}

#[tokio::test]
async fn a_backup_cut_or_altered_at_any_byte_is_refused() {
    let (source, _source) = filled_store(1, 2).await;
    let bytes = backup_of(&source).await;
    read_to_end(&bytes).unwrap();
    for at in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[at] ^= 1;
        assert!(read_to_end(&bytes[..at]).is_err() && read_to_end(&altered).is_err(), "byte {at}");
    }
    assert!(read_to_end(&[bytes.as_slice(), bytes.as_slice()].concat()).is_err());
}

#[tokio::test]
async fn a_failed_restore_leaves_the_database_empty() {
    let (source, _source) = filled_store(1, 450).await;
    let (target, _target) = empty_store().await;
    let bytes = backup_of(&source).await;
    assert!(matches!(restore(&target, &bytes[..bytes.len() - 10]).await, Err(BackupError::Cut)));
    let repeated_key = String::from_utf8(bytes.clone()).unwrap().replace("\"0001\"", "\"0000\"");
    assert!(matches!(restore(&target, repeated_key.as_bytes()).await, Err(BackupError::WrongChecksum)));
    assert_eq!(restore(&target, &bytes).await.unwrap(), 452);
}

#[tokio::test]
async fn a_component_comes_back_from_a_backup_and_is_purged_only_without_a_version() {
    let (source, _source) = filled_store(migrations::LATEST, 0).await;
    let wasm: Vec<u8> = (0..3_000_000_u32).map(|number| (number % 251) as u8).collect();
    source.put_component("named", &wasm).await.unwrap();
    source.put_component("unnamed", b"left over").await.unwrap();
    let version = crate::StoredVersion { name: "p".to_owned(), sha256: "named".to_owned(), ..Default::default() };
    let mut tx = source.write(&TenantId::default_tenant()).await.unwrap();
    tx.ask_for_plugin_version(&version).await.unwrap();
    tx.commit().await.unwrap();

    let (target, _target) = empty_store().await;
    restore(&target, &backup_of(&source).await).await.unwrap();
    target.purge_components(mortise_model::Timestamp::from_millis(0)).await.unwrap();
    assert_eq!(target.component("unnamed").await.unwrap(), b"left over");
    target.purge_components(mortise_model::Timestamp::NEVER).await.unwrap();
    assert!(target.component("unnamed").await.unwrap().is_empty());
    assert!(target.component("named").await.unwrap() == wasm);
}

#[test]
fn a_newer_backup_is_refused_by_its_header() {
    let newer = r#"{"mortise_backup":1,"schema":9999,"created_at":"2030-01-01T00:00:00Z","needs_master_keys":[]}"#;
    assert!(matches!(read_to_end(newer.as_bytes()), Err(BackupError::NewerSchema { found: 9999, .. })));
    assert!(matches!(read_to_end(br#"{"mortise_backup":2}"#), Err(BackupError::OtherFormat(2))));
    assert!(matches!(read_to_end(b"SQLite format 3\0"), Err(BackupError::NotABackup)));
}

#[tokio::test]
async fn resealing_that_stops_halfway_can_be_taken_up_again() {
    let (store, _folder) = filled_store(migrations::LATEST, 450).await;
    let new = || Sealed("newnewne.x".to_owned());
    let stopped = store.reseal(|value| if value.row == "role/0300" { Err(Error::Conflict) } else { Ok(new()) }).await;
    assert!(stopped.is_err());
    assert_eq!(store.master_keys_in_use().await.unwrap().into_values().collect::<Vec<_>>(), [200, 250]);
    assert_eq!(store.reseal(|_| Ok::<_, Error>(new())).await.unwrap(), 250);
    assert_eq!(store.master_keys_in_use().await.unwrap().into_keys().collect::<Vec<_>>(), ["newnewne"]);
}

#[tokio::test]
async fn every_ciphertext_is_in_a_column_named_sealed_of_a_table_keyed_by_tenant() {
    for table in tables_at(migrations::LATEST).await.unwrap() {
        for column in table.columns().into_iter().filter(|column| column.contains("sealed")) {
            assert_eq!((column, table.key[0].name.as_str()), ("sealed", "tenant"), "{}", table.name);
        }
    }
}
