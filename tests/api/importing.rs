//! An import checks a whole file first, writes it in batches, and can be run again after it was cut off.

use std::sync::Arc;

use mortise_admin::Admin;
use mortise_admin::import::{ImportPlan, Progress, Renames, UserFile};
use mortise_identity::{Core, ErrorKind, callers};
use mortise_model::TenantId;
use tokio::sync::Notify;

use crate::support::*;

const BATCH: usize = 1000;
const USERS: usize = 2 * BATCH + 100;

/// A table of users, of whom every other one has an id. Those without are written first.
fn many_users() -> String {
    let mut table = "id,username,email\n".to_owned();
    for number in 0..USERS {
        let id = if number.is_multiple_of(2) { format!("id{number:04}") } else { String::new() };
        table.push_str(&format!("{id},user{number},user{number}@example.org\n"));
    }
    table
}

async fn command_line(core: &Arc<Core>) -> Admin {
    let tenant = core.existing_tenant(&TenantId::default_tenant()).await.unwrap();
    let caller = callers::command_line(&tenant);
    Admin::new(tenant, caller)
}

async fn plan<'a>(admin: &'a Admin, renames: &'a Renames, text: &str) -> ImportPlan<'a> {
    let file = UserFile::read(text.as_bytes(), |_| {}).unwrap();
    admin.plan_import(file, renames, |_| {}).await.unwrap()
}

/// How many rows are new, present and invalid.
fn counts(plan: &ImportPlan<'_>) -> (usize, usize, usize) {
    (plan.new_users(), plan.present, plan.invalid.count)
}

#[tokio::test]
async fn an_import_that_is_cut_off_is_finished_by_running_it_again() {
    let server = Server::start("");
    server.run(async |core: Arc<Core>| {
        let admin = command_line(&core).await;
        let renames = Renames::default();
        let table = many_users();

        // Dropping the import after its first batch leaves what a kill would leave.
        let first_batch = Notify::new();
        let first = plan(&admin, &renames, &table).await;
        tokio::select! {
            biased;
            () = first_batch.notified() => {}
            _ = admin.import_users(first, |_| first_batch.notify_one()) => panic!("the import was not cut off"),
        }

        let second = plan(&admin, &renames, &table).await;
        assert_eq!(counts(&second), (USERS - BATCH, BATCH, 0));
        admin.import_users(second, |_| {}).await.unwrap();
        assert_eq!(counts(&plan(&admin, &renames, &table).await), (0, USERS, 0));
    });

    let events = server.admin("GET", "/events?type=user.bulk_imported").await.ok();
    let audited = events["items"].as_array().unwrap().iter().map(|event| event["details"]["users"].as_u64().unwrap());
    assert_eq!(audited.sum::<u64>(), USERS as u64);
}

#[tokio::test]
async fn a_name_that_is_taken_meanwhile_stops_an_import_and_the_next_run_names_its_row() {
    let server = Server::start("");
    server.run(async |core: Arc<Core>| {
        let admin = command_line(&core).await;
        let renames = Renames::default();
        let table = many_users();
        let first = plan(&admin, &renames, &table).await;

        let rival = plan(&admin, &renames, "id,username\nrival,USER2098").await;
        admin.import_users(rival, |_| {}).await.unwrap();

        let mut last = None;
        let error = admin.import_users(first, |progress| last = Some(progress)).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Conflict);
        assert_eq!(last, Some(Progress::Written { users: 2 * BATCH, total: USERS }));

        let second = plan(&admin, &renames, &table).await;
        assert_eq!(counts(&second), (99, 2 * BATCH, 1));
        let (place, invalid) = &second.invalid.listed[0];
        assert_eq!(place, "line 2100");
        assert!(invalid.to_string().starts_with("`username` belongs to the user rival"), "{invalid}");

        admin.import_users(second, |_| {}).await.unwrap();
        assert_eq!(counts(&plan(&admin, &renames, &table).await), (0, USERS - 1, 1));
    });
}

#[tokio::test]
async fn a_role_that_is_deleted_meanwhile_stops_an_import() {
    let server = Server::start("");
    assert_eq!(server.admin("POST", "/roles").json(json!({ "id": "editor" })).await.status, 201);
    server.run(async |core: Arc<Core>| {
        let admin = command_line(&core).await;
        let renames = Renames::default();
        let planned = plan(&admin, &renames, "username,roles\nkim,editor").await;

        admin.delete_role(&"editor".into()).await.unwrap();
        let error = admin.import_users(planned, |_| {}).await.unwrap_err();
        assert_eq!(error.to_string(), "The role `editor` was deleted during the import.");
    });
}

#[tokio::test]
async fn a_duplicate_in_the_last_row_keeps_every_batch_from_being_written() {
    let server = Server::start("");
    std::fs::write(server.path("users.csv"), format!("{},last,USER0@example.org\n", many_users())).unwrap();

    let output = server.command("users import users.csv").output().unwrap();
    let report = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{report}");
    assert!(report.contains("line 2102: `email` is already used by line 2\n"), "{report}");
    assert_eq!(server.admin("GET", "/users?q=user1").await.ok()["items"], json!([]));
}
