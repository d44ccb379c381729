//! The console's preview of tokens.

use super::html::{PageForm, unescape};
use crate::support::*;

const PAGE: &str = "/console/token-preview";

#[tokio::test]
async fn a_user_and_a_client_lead_to_a_preview_of_the_claims() {
    let server = Server::start("");
    server.admin("PATCH", "/users/sam").json(json!({ "display_name": "<b>Lee" })).await.ok();
    let mut browser = Browser::new(&server);
    let link = format!("{PAGE}?user=sam");
    assert!(browser.sign_in("/console/users/sam", "ada").await.text.contains(&link));
    assert!(browser.open("/console/clients/web").await.text.contains(&format!("{PAGE}?client=web")));

    let form = PageForm::of(&browser.open(&link).await, "preview").with("client", "web");
    let shown = browser.send(form.clone().with("scope", "openid profile").request(&server)).await;
    assert!(shown.text.contains("<summary>ID token") && !shown.text.contains("<b>"), "{}", shown.text);
    assert!(unescape(&shown.text).contains(r#""name": "<b>Lee""#), "{}", shown.text);

    let refused = browser.send(form.with("scope", "write").request(&server)).await;
    assert!(refused.text.contains("<code>invalid_scope</code>"), "{}", refused.text);
    assert!(!refused.text.contains("<summary>Access token"));
}

#[tokio::test]
async fn a_name_must_be_that_of_exactly_one() {
    let server = Server::start("");
    server.admin("POST", "/clients").json(json!({ "id": "shop", "name": "Store" })).await.ok();
    server.admin("POST", "/users").json(json!({ "id": "u-17", "username": "kim", "display_name": "Lee" })).await.ok();
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in(PAGE, "ada").await, "preview").with("user", "kim").with("client", "store");
    for user in ["u-17", "kim", "lee"] {
        let shown = browser.send(form.clone().with("user", user).request(&server)).await;
        assert!(shown.text.contains("/console/users/u-17") && shown.text.contains("/console/clients/shop"), "{user}");
    }

    server.admin("PATCH", "/users/sam").json(json!({ "display_name": "Lee" })).await.ok();
    for (name, value, cause) in [
        ("user", "Lee", "More than one user"),
        ("user", "nobody", "No user has"),
        ("client", "", "Enter a client"),
        ("client", "nothing", "No client has"),
        ("instance", "nowhere", "No provider has"),
    ] {
        let refused = browser.send(form.clone().with(name, value).request(&server)).await;
        refused.fails_saying(400, cause);
        assert_eq!(PageForm::of(&refused, "preview").get(name), Some(value));
    }
}

#[tokio::test]
async fn the_page_needs_both_permissions() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    browser.sign_in("/account", "sam").await;
    for (held, own_page, lacking) in
        [("users:read", "/console/users/sam", "clients:read"), ("clients:read", "/console/clients/web", "users:read")]
    {
        server.admin("PATCH", "/roles/user").json(json!({ "permissions": [held] })).await.ok();
        browser.open(PAGE).await.fails_saying(403, lacking);
        let page = browser.open(own_page).await;
        assert!(page.status == 200 && !page.text.contains(PAGE), "{}", page.text);
    }
}

/// Where the candidates lead.
fn candidates(page: &Reply) -> Vec<String> {
    let markup = unescape(&page.text);
    let start = format!("<li><a href=\"{PAGE}?");
    let queries = markup.split(start.as_str()).skip(1).map(|rest| rest.split_once('"').unwrap().0);
    queries.map(|query| format!("{PAGE}?{query}")).collect()
}

#[tokio::test]
async fn part_of_a_name_lists_up_to_ten_candidates() {
    let server = Server::start("");
    server.admin("POST", "/clients").json(json!({ "id": "shop", "name": "<b>Store" })).await.ok();
    for number in 10..21 {
        let user = json!({ "id": format!("u-{number}"), "username": format!("kim{number}") });
        server.admin("POST", "/users").json(user).await.ok();
    }
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in(PAGE, "ada").await, "preview").with("client", "stor");

    let users = browser.send(form.with("user", "kim").with("scope", "openid").request(&server)).await;
    users.fails_saying(400, "No user has exactly that name");
    assert_eq!(candidates(&users).len(), 10, "{}", users.text);
    assert!(users.text.contains("There are more."));

    let form = PageForm::of(&browser.open(&candidates(&users)[0]).await, "preview");
    let clients = browser.send(form.request(&server)).await;
    assert_eq!(candidates(&clients).len(), 1, "{}", clients.text);
    assert!(!clients.text.contains("<b>") && !clients.text.contains("There are more."));

    let form = PageForm::of(&browser.open(&candidates(&clients)[0]).await, "preview");
    assert_eq!(form.get("scope"), Some("openid"));
    let shown = browser.send(form.request(&server)).await;
    assert!(shown.text.contains("/console/users/u-10") && shown.text.contains("/console/clients/shop"));
}
