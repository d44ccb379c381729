use std::ops::Range;

use super::*;

/// The users `u0`, `u1` and so on, pushed as the members of the chosen group.
fn pushed(max_removals: u32, count: usize) -> Scene {
    let scene = Scene::new(json!({ "groups": ["staff"], "max_removals": max_removals }));
    scene.listener.add_group("staff", &[]);
    for number in 0..count {
        let id = format!("u{number}");
        scene.listener.add_user(&id, json!({ "username": id, "groups": ["staff"] }));
    }
    scene.reconcile(Order::Run);
    scene
}

fn leave(scene: &Scene, numbers: Range<usize>) {
    for number in numbers {
        let id = format!("u{number}");
        scene.put(&id, json!({ "username": id, "groups": [] })).unwrap();
    }
}

#[test]
fn removals_by_events_past_the_limit_wait_for_an_approval_however_long() {
    let scene = pushed(2, 4);
    leave(&scene, 0..3);
    assert_eq!(scene.at_app("u1")["active"], false);
    assert_eq!(scene.at_app("u2")["active"], true);
    assert!(scene.listener.log_lines()[0].contains("waits for an approval"));

    let report = scene.listener.run_and_report::<ScimPush>(None).unwrap().report.unwrap();
    assert!(report.held.unwrap().starts_with("1 users"));
    scene.listener.advance(2 * 3600);
    scene.reconcile(Order::DryRun);
    assert!(scene.reconcile(Order::Run).held.unwrap().starts_with("1 users"));
    assert_eq!(scene.at_app("u2")["active"], true);

    assert_eq!(scene.reconcile(Order::Approve).counts["Users deactivated"], 1);
    assert_eq!(scene.members("staff"), ["u3"]);
}

#[test]
fn an_approval_or_an_hour_begins_the_count_anew() {
    let scene = pushed(1, 4);
    leave(&scene, 0..2);
    scene.reconcile(Order::Run);
    scene.reconcile(Order::Approve);
    leave(&scene, 2..3);
    assert_eq!(scene.members("staff"), ["u3"]);

    scene.listener.advance(3600);
    leave(&scene, 3..4);
    assert_eq!(scene.at_app("u3")["active"], false);
}

#[test]
fn a_reconciliation_that_overtakes_the_events_has_only_the_room_that_they_left() {
    let scene = pushed(2, 3);
    leave(&scene, 0..1);
    scene.listener.erase_user("u1");
    scene.listener.erase_user("u2");
    assert!(scene.reconcile(Order::Run).held.unwrap().starts_with("2 users"));
}

#[test]
fn failed_and_repeated_events_use_up_no_room() {
    let scene = pushed(2, 2);
    scene.app.borrow_mut().fails = Some(("active", 503));
    for _ in 0..3 {
        let error = scene.put("u0", json!({ "username": "u0", "groups": [] })).unwrap_err();
        assert!(format!("{error:?}").contains("503"));
    }
    scene.app.borrow_mut().fails = None;
    leave(&scene, 0..1);
    leave(&scene, 0..2);
    assert!(scene.members("staff").is_empty());
}
