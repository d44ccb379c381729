use mortise_sdk::{Error, groups, storage};

use super::*;
use crate::lock;

fn kim() -> Value {
    json!({ "username": "kim", "email": "kim@example.org", "email_verified": true, "display_name": "Kim" })
}

#[test]
fn a_user_is_created_once_and_then_renamed_deactivated_and_brought_back() {
    let scene = Scene::new(json!({}));
    scene.put("1", kim()).unwrap();
    scene.put("1", kim()).unwrap();
    assert_eq!(scene.writes(), 1);
    assert_eq!(scene.at_app("kim")["externalId"], "1");
    assert_eq!(scene.at_app("kim")["emails"][0]["value"], "kim@example.org");

    scene.put("1", json!({ "username": "lee", "email": "boss@example.org", "state": "locked" })).unwrap();
    let lee = scene.at_app("lee");
    assert_eq!(json!([lee["id"], lee["active"], lee["emails"], lee["displayName"]]), json!(["0", true, null, null]));

    scene.put("1", json!({ "username": "lee", "state": "ended" })).unwrap();
    assert_eq!(scene.at_app("lee")["active"], false);
    scene.put("1", json!({ "username": "lee" })).unwrap();
    assert_eq!(scene.at_app("lee")["active"], true);
}

#[test]
fn an_erased_user_is_deactivated_or_deleted() {
    for (delete_erased, active) in [(false, json!(false)), (true, Value::Null)] {
        let scene = Scene::new(json!({ "delete_erased": delete_erased }));
        scene.put("1", kim()).unwrap();
        scene.listener.erase_user("1");
        for _ in 0..2 {
            scene.listener.deliver("user.deleted", json!({ "user_id": "1" })).unwrap();
        }
        assert_eq!(scene.at_app("kim")["active"], active);
        assert_eq!(scene.writes(), 2);
    }
}

#[test]
fn a_namesake_does_not_get_the_account_of_someone_who_was_erased() {
    let scene = Scene::new(json!({ "match_by_name": true }));
    scene.put("1", kim()).unwrap();
    scene.listener.erase_user("1");
    scene.listener.deliver("user.deleted", json!({ "user_id": "1" })).unwrap();
    scene.put("2", kim()).unwrap();
    assert_eq!(scene.at_app("kim")["active"], false);

    let report = scene.reconcile(Order::Run);
    let reason = &report.lines[0].text;
    assert!(reason.contains("pushed for another user") && reason.contains("rename or delete it"), "{reason}");
    assert!(!reason.contains("match_by_name"), "{reason}");

    scene.app.borrow_mut().answer("DELETE", "Users/0", None, &Value::Null);
    assert_eq!(json!(scene.reconcile(Order::Run).counts), json!({ "Users created": 1 }));
    assert_eq!(scene.at_app("kim")["externalId"], "2");
}

#[test]
fn an_account_is_matched_by_its_name_and_a_confirmed_address_together() {
    let scene = Scene::new(json!({}));
    let account = json!({ "userName": "kim", "title": "Chief", "emails": [{ "value": "kim@example.org" }] });
    scene.app.borrow_mut().add("Users", account);

    scene.put("1", json!({ "username": "kim", "email": "kim@example.org" })).unwrap();
    scene.put("1", json!({ "username": "kim", "enabled": false })).unwrap();
    assert_eq!(scene.writes(), 0);
    assert!(scene.listener.log_lines()[0].contains("not known to be theirs"));

    scene.put("1", kim()).unwrap();
    assert_eq!(scene.at_app("kim")["externalId"], "1");
    assert_eq!(scene.at_app("kim")["title"], "Chief");
}

#[test]
fn a_name_stays_text_in_a_filter() {
    let scene = Scene::new(json!({}));
    let name = r#"a\" or userName pr&x=ü"#;
    scene.put("1", json!({ "username": name })).unwrap();
    let filter = scene.listener.requests()[0].query_param("filter").unwrap();
    assert_eq!(filter, r#"userName eq "a\\\" or userName pr&x=ü""#);
    assert_eq!(scene.at_app(name)["externalId"], "1");
}

#[test]
fn a_creation_whose_answer_was_lost_is_found_even_after_a_rename() {
    let scene = Scene::new(json!({}));
    let app = Rc::clone(&scene.app);
    scene.listener.on_request("POST", &format!("{URL}/Users"), move |request| {
        app.borrow_mut().add("Users", request.json_body());
        Err(Error::unavailable("timed out"))
    });
    assert_eq!(scene.put("1", kim()), Err(Error::unavailable("timed out")));
    scene.put("1", json!({ "username": "lee" })).unwrap();
    assert_eq!(scene.at_app("lee")["id"], "0");
}

#[test]
fn a_user_whom_the_app_refuses_or_crashes_on_holds_nobody_up() {
    for (status, attempts) in [(400, 1), (403, 1), (409, 1), (500, 3)] {
        let scene = Scene::new(json!({}));
        scene.app.borrow_mut().fails = Some(("kim", status));
        for _ in 1..attempts {
            assert!(matches!(scene.put("1", kim()), Err(Error::Unavailable(cause)) if cause.contains("500")));
        }
        scene.put("1", kim()).unwrap();
        assert!(scene.listener.log_lines()[0].contains(&format!("status {status}")));
    }
}

#[test]
fn trouble_with_the_whole_app_holds_the_queue() {
    let unavailable = |status: u16| Error::unavailable(format!("{URL}/Users answered with status {status}"));
    let cases = [
        (Response::new(429, "").with_header("retry-after", "120"), Error::RetryAfter(120)),
        (Response::new(401, ""), Error::bad_configuration("token", "is refused by the app")),
        (Response::new(404, ""), Error::bad_configuration("url", "has no `/Users` below it")),
        (Response::new(403, ""), unavailable(403)),
        (Response::new(500, ""), unavailable(500)),
        (Response::ok(json!({})), Error::unavailable("the app did not answer with a SCIM list")),
    ];
    for (response, error) in cases {
        let scene = Scene::new(json!({}));
        scene.listener.on("GET", &format!("{URL}/Users"), response);
        for _ in 0..4 {
            assert_eq!(scene.put("1", kim()), Err(error.clone()));
        }
    }
}

#[test]
fn only_chosen_groups_and_their_members_are_pushed_and_a_rename_removes_nobody() {
    let scene = Scene::new(json!({ "groups": ["staff"] }));
    for name in ["staff", "guests"] {
        scene.listener.add_group(name, &[]);
        scene.listener.deliver("group.created", json!({ "group": name })).unwrap();
    }
    for (name, group) in [("kim", "staff"), ("sam", "staff"), ("gus", "guests"), ("sam", "guests")] {
        scene.put(name, json!({ "username": name, "groups": [group] })).unwrap();
    }
    assert_eq!(scene.members("staff"), ["kim"]);
    assert_eq!(scene.at_app("sam")["active"], false);
    assert!(scene.at_app("gus").is_null() && scene.at_app("guests").is_null());

    scene.listener.grant("users:write");
    scene.listener.call(|| groups::change("staff", &json!({ "name": "crew" }))).unwrap();
    scene.put("kim", json!({ "username": "kim", "groups": ["crew"] })).unwrap();
    scene.listener.deliver("group.updated", json!({ "group": "staff" })).unwrap();
    assert!(scene.reconcile(Order::Run).lines[0].text.contains("No group is named staff"));
    assert_eq!(scene.members("crew"), ["kim"]);
    assert_eq!(scene.at_app("kim")["active"], true);
}

#[test]
fn an_event_waits_while_the_job_is_at_work() {
    let scene = Scene::new(json!({}));
    scene.listener.call(|| {
        assert_eq!(lock::for_job(|| lock::for_event(|_| ())), Some(None));
        assert!(storage::get("event-waits").is_some());
        assert_eq!(lock::for_event(|_| lock::for_job(|| ())), Some(None));
    });
    scene.put("1", kim()).unwrap();
}

#[test]
fn a_pause_may_be_given_as_a_date() {
    for (date, seconds) in [("Fri, 15 Jan 2027 08:02:00 GMT", 120), ("Fri, 15 Jan 2027 07:00:00 GMT", 1)] {
        let scene = Scene::new(json!({}));
        scene.listener.set_time(1_800_000_000);
        scene.listener.on("GET", &format!("{URL}/Users"), Response::new(503, "").with_header("retry-after", date));
        assert_eq!(scene.put("1", kim()), Err(Error::RetryAfter(seconds)));
    }
}
