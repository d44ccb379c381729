use mortise_sdk::ims::Selection;
use mortise_sdk::testing::{ConnectorInstance, json};

use super::Chores;

#[test]
fn an_issue_that_is_gone_is_left_out() {
    let chores = ConnectorInstance::<Chores>::new(json!({ "titles": ["Water", "Mend"] }), "garden");
    assert_eq!(chores.read(Selection::ChangedSince(None)).unwrap().issues().len(), 2);
    let page = chores.read(Selection::Issues(vec!["garden-2".into(), "garden-3".into()])).unwrap();
    let titles: Vec<&str> = page.issues().into_iter().map(|issue| issue.field("title").as_text()).collect();
    assert_eq!(titles, ["Mend"]);
}
