//! Choosing among thousands of roles.

use super::html::{PageForm, notice};
use crate::support::*;

fn server_with_roles(count: usize) -> Server {
    let roles: Vec<String> = (0..count).map(|number| format!("[[roles]]\nid = 'role-{number:04}'")).collect();
    Server::start(&roles.join("\n"))
}

#[tokio::test]
async fn a_page_does_not_grow_with_the_roles() {
    let server = server_with_roles(2000);
    let mut browser = Browser::new(&server);
    let user = browser.sign_in("/console/new-user", "ada").await;
    assert_eq!(user.text.matches(" name=\"roles\"").count(), 20);
    let client = browser.open("/console/new-client").await;
    assert_eq!(client.text.matches(" name=\"require_roles\"").count(), 20);
    assert_eq!(client.text.matches(" name=\"roles\"").count(), 20);

    let found = browser.send(PageForm::of(&user, "save").with("!find.roles", "role-1").request(&server)).await;
    assert_eq!(found.text.matches(" name=\"roles\"").count(), 20);
    assert!(found.text.contains("The first 20 matches"));
}

#[tokio::test]
async fn a_search_saves_nothing_and_loses_nothing() {
    let server = server_with_roles(2000);
    server.admin("POST", "/clients").json(json!({ "id": "shop", "roles": ["role-1999"] })).await.ok();
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in("/console/clients/shop", "ada").await, "save").with("name", "Shop");

    let first = browser.send(form.with("!find.require_roles", "1500").request(&server)).await;
    assert_eq!(first.status, 200);
    assert!(first.text.contains("value=\"role-1500\"") && first.text.contains("This is not saved yet"));
    assert!(server.admin("GET", "/clients/shop").await.ok()["name"].is_null());

    let ticked = PageForm::of(&first, "save").with("require_roles", "role-1500");
    let second = browser.send(ticked.with("!find.require_roles", "no-such").request(&server)).await;
    assert!(second.text.contains("Nothing found"));
    assert_eq!(notice(&browser.send(PageForm::of(&second, "save").request(&server)).await), "Saved.");

    let shop = server.admin("GET", "/clients/shop").await.ok();
    assert_eq!(shop["name"], "Shop");
    assert_eq!(shop["require_roles"], json!(["role-1500"]));
    assert_eq!(shop["roles"], json!(["role-1999"]));
}

#[tokio::test]
async fn a_role_that_does_not_exist_is_refused() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in("/console/users/sam", "ada").await, "save").with("roles", "no-such");
    browser.send(form.request(&server)).await.fails_saying(400, "which does not exist");
}
