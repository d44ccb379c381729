use mortise_sdk::testing::{ListenerInstance, json};

use super::Diary;

#[test]
fn each_event_is_logged() {
    let diary = ListenerInstance::<Diary>::new(json!({}));
    diary.deliver("user.created", json!({ "user_id": "ada" })).unwrap();
    diary.deliver("signin.failed", json!({ "user_id": null })).unwrap();
    assert_eq!(diary.log_lines(), ["heard of user.created about ada", "heard of signin.failed about nobody"]);
}
