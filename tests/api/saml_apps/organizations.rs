//! The organization in an assertion.

use super::{LAUNCH, attribute, name_id, start};
use crate::support::*;

async fn put_sam_into(server: &Server, organization: &str, role: &str) {
    server.admin("POST", "/organizations").json(json!({ "id": organization, "name": organization })).await.ok();
    let path = format!("/organizations/{organization}/members/sam");
    server.admin("PUT", &path).json(json!({ "roles": [role] })).await.ok();
}

#[tokio::test]
async fn an_assertion_names_the_only_organization_or_the_chosen_one() {
    let server = start("choose_organization = true");
    let mut browser = Browser::new(&server);
    assert!(attribute(&browser.sign_in(LAUNCH, "sam").await, "org_id").is_empty());

    put_sam_into(&server, "acme", "admin").await;
    assert_eq!(attribute(&browser.open(LAUNCH).await, "org_id"), ["acme"]);

    put_sam_into(&server, "globex", "buyer").await;
    let chooser = browser.open(LAUNCH).await;
    let page = browser.submit(&chooser, &[("organization", "globex")]).await;
    assert_eq!(attribute(&page, "org_id"), ["globex"]);
    assert_eq!(attribute(&page, "org_roles"), ["buyer"]);
}

#[tokio::test]
async fn an_attribute_that_users_write_names_no_organization() {
    let server = start("claims = { org_id = 'employer' }\n[[attributes]]\nname = 'employer'\nedit = 'user'");
    server.admin("PATCH", "/users/sam").json(json!({ "attributes": { "employer": "globex" } })).await.ok();

    let page = Browser::new(&server).sign_in(LAUNCH, "sam").await;
    assert_eq!(name_id(&page), "sam");
    assert!(attribute(&page, "org_id").is_empty());
}
