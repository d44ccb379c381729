use super::*;

/// The users `u0`, `u1` and so on, all in `staff`, of whom the listener has not been told.
fn staff(config: Value, count: usize) -> Scene {
    let scene = Scene::new(config);
    scene.listener.add_group("staff", &[]);
    for number in 0..count {
        let id = format!("u{number}");
        scene.listener.add_user(&id, json!({ "username": id, "groups": ["staff"] }));
    }
    scene
}

#[test]
fn a_dry_run_reports_what_a_reconciliation_then_does_over_many_calls() {
    let scene = staff(json!({}), 120);
    let planned = scene.reconcile(Order::DryRun);
    assert!(planned.dry_run);
    assert_eq!(json!(planned.counts), json!({ "Groups created": 1, "Members added": 120, "Users created": 120 }));
    assert_eq!(scene.writes(), 0);

    assert_eq!(scene.reconcile(Order::Run).counts, planned.counts);
    assert_eq!(scene.members("staff").len(), 120);
    assert!(scene.reconcile(Order::Run).counts.is_empty());
    assert_eq!(scene.writes(), 241);
}

#[test]
fn with_dry_run_set_nothing_is_written() {
    let scene = staff(json!({ "dry_run": true }), 1);
    scene.put("kim", json!({ "username": "kim" })).unwrap();
    assert_eq!(scene.reconcile(Order::Run).counts["Users created"], 2);
    assert_eq!(scene.writes(), 0);
}

#[test]
fn changes_at_the_app_are_mended_and_what_is_its_own_is_left() {
    let scene = staff(json!({}), 2);
    scene.reconcile(Order::Run);
    scene.listener.add_group("Admins", &[]);
    scene.listener.add_user("u0", json!({ "username": "u0", "groups": ["staff", "Admins"] }));
    {
        let mut app = scene.app.borrow_mut();
        app.add("Groups", json!({ "displayName": "Admins" }));
        let robot = app.add("Users", json!({ "userName": "robot", "externalId": "gone", "active": true }));
        let add = json!({ "op": "add", "path": "members", "value": [{ "value": robot["id"] }] });
        let remove = json!({ "op": "remove", "path": "members[value eq \"1\"]" });
        app.answer("PATCH", "Groups/0", None, &json!({ "Operations": [add, remove] }));
        app.answer("DELETE", "Users/2", None, &Value::Null);
    }

    assert_eq!(scene.reconcile(Order::Run).counts["Problems"], 1);
    assert_eq!(scene.members("staff"), ["robot", "u0", "u1"]);
    assert!(scene.members("Admins").is_empty());
    assert_eq!(scene.at_app("robot")["active"], true);
}

#[test]
fn many_removals_wait_for_an_approval_of_that_many() {
    let scene = staff(json!({ "max_removals": 2 }), 5);
    scene.reconcile(Order::Run);
    for id in ["u0", "u1", "u2"] {
        scene.listener.erase_user(id);
    }
    assert_eq!(scene.reconcile(Order::DryRun).counts["Users deactivated"], 3);
    assert!(scene.reconcile(Order::Run).held.unwrap().starts_with("3 users"));

    scene.listener.erase_user("u3");
    assert!(scene.reconcile(Order::Approve).held.unwrap().starts_with("4 users"));
    assert_eq!(scene.members("staff").len(), 5);
    assert_eq!(scene.reconcile(Order::Approve).counts["Users deactivated"], 4);
    assert_eq!(scene.members("staff"), ["u4"]);
}

#[test]
fn a_user_with_more_groups_than_a_call_has_requests_gets_them_all() {
    let scene = Scene::new(json!({}));
    let names: Vec<String> = (0..150).map(|number| format!("g{number}")).collect();
    for name in &names {
        scene.listener.add_group(name, &[]);
    }
    scene.listener.add_user("1", json!({ "username": "kim", "groups": names }));
    assert_eq!(scene.reconcile(Order::DryRun).counts["Members added"], 150);

    scene.app.borrow_mut().fails = Some(("members", 400));
    assert_eq!(scene.reconcile(Order::Run).counts["Problems"], 150);
    scene.app.borrow_mut().fails = None;
    assert_eq!(scene.reconcile(Order::Run).counts["Members added"], 150);
}

#[test]
fn it_runs_by_the_schedule_and_after_an_import_and_goes_on_after_an_outage() {
    let scene = staff(json!({ "users_only": true }), 2);
    let run = || scene.listener.run_and_report::<ScimPush>(None).map(|outcome| outcome.report);
    scene.app.borrow_mut().fails = Some(("u1", 503));
    assert!(format!("{:?}", run().unwrap_err()).contains("503"));
    scene.app.borrow_mut().fails = None;
    assert_eq!(json!(run().unwrap().unwrap().counts), json!({ "Users created": 2 }));
    assert!(run().unwrap().is_none());

    scene.listener.deliver("user.bulk_imported", json!({ "user_id": null })).unwrap();
    assert!(run().unwrap().is_some());
    assert!(run().unwrap().is_none());
    scene.listener.advance(24 * 3600);
    assert!(run().unwrap().is_some());
}

#[test]
fn the_next_step_follows_at_once_unless_an_event_is_at_work() {
    let scene = staff(json!({}), 120);
    assert!(scene.listener.run_and_report::<ScimPush>(None).unwrap().pause.is_zero());

    let config: crate::Config = mortise_sdk::serde_json::from_value(json!({ "url": URL, "token": "t0ken" })).unwrap();
    let outcome = scene.listener.call(|| crate::lock::for_event(|_| crate::schedule::run(&config, None)));
    assert_eq!(outcome.unwrap().unwrap().pause.as_secs(), 5);
}

#[test]
fn a_new_token_begins_a_reconciliation() {
    let scene = staff(json!({}), 1);
    let reconciles_with = |token: &str| {
        let config: crate::Config = mortise_sdk::serde_json::from_value(json!({ "url": URL, "token": token })).unwrap();
        scene.listener.call(|| crate::schedule::run(&config, None)).unwrap().report.is_some()
    };
    assert!(reconciles_with("t0ken"));
    assert!(!reconciles_with("t0ken"));
    assert!(reconciles_with("an0ther"));
}
