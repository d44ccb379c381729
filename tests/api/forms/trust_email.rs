//! The one box that stands for an instance's `trust_email` and for that of the `ldap` plugin.

use super::html::{PageForm, notice};
use crate::support::*;

const PAGE: &str = "/console/instances/corp";

#[tokio::test]
async fn one_box_shows_and_clears_the_plugins_key() {
    let server = Server::start("");
    let config = json!({ "url": "ldaps://ldap.invalid", "base_dn": "dc=example,dc=org", "trust_email": true });
    server.admin("POST", "/strategies").json(json!({ "id": "corp", "plugin": "ldap", "config": config })).await.ok();

    let mut browser = Browser::new(&server);
    let page = browser.sign_in(PAGE, "ada").await;
    assert!(!page.text.contains("name=\"config.trust_email\""), "{}", page.text);
    let form = PageForm::of(&page, "save");
    assert!(form.get("trust_email").is_some());

    let renamed = browser.send(form.with("name", "Staff").request(&server)).await;
    assert_eq!(notice(&renamed), "Saved.");
    assert_eq!(server.admin("GET", "/strategies/corp").await.ok()["config"]["trust_email"], true);

    let unticked = browser.send(PageForm::of(&renamed, "save").without("trust_email").request(&server)).await;
    assert_eq!(notice(&unticked), "Saved.");
    let stored = server.admin("GET", "/strategies/corp").await.ok();
    assert_eq!(stored["trust_email"], false);
    assert_eq!(stored["config"]["trust_email"], Value::Null);
}
