//! What is particular to some of the console's forms and pages.

use super::html::{PageForm, notice, text_after, unescape};
use crate::support::*;

const HELPDESK: &str = "[[roles]]\nid = 'helpdesk'\npermissions = ['users:write']";

fn shown_secret(page: &Reply) -> String {
    let (_, rest) = page.text.split_once(">Client secret</span>").expect(&page.text);
    rest.split_once("<code>").unwrap().1.split('<').next().unwrap().to_owned()
}

async fn assert_is_secret_of(server: &Server, client: &str, secret: &str) {
    server.post("/oauth/introspect").basic(client, secret).form(&[("token", "none")]).await.ok();
}

async fn count_secrets(server: &Server, client: &str) -> usize {
    server.admin("GET", &format!("/clients/{client}")).await.ok()["secrets"].as_array().unwrap().len()
}

#[tokio::test]
async fn a_form_that_reaches_two_nodes_at_once_makes_one_client() {
    let server = Server::start("");
    let other = server.second_node();
    let mut browser = Browser::new(&server);
    let signed_in = browser.sign_in(&authorize_url(""), "ada").await;
    let cookie = signed_in.cookie("_session").split(';').next().unwrap();
    let form = PageForm::of(&browser.open("/console/new-client").await, "save").with("name", "Shop");

    let first = form.request(&server).header("cookie", cookie).into_future();
    let second = form.request(&other).header("cookie", cookie).into_future();
    let (first, second) = tokio::join!(first, second);
    assert_eq!((first.status, second.status), (303, 303));
    assert_eq!(first.header("location"), second.header("location"));
    let created = server.admin("GET", "/events?type=client.created").await.ok();
    assert_eq!(created["items"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn a_repeat_shows_the_same_secret_only_in_that_browser_and_only_for_a_while() {
    let server = Server::start("");
    server.admin("POST", "/clients").json(json!({ "id": "shop" })).await.ok();
    let mut browser = Browser::new(&server);
    let signed_in = browser.sign_in(&authorize_url(""), "ada").await;
    let cookie = signed_in.cookie("_session").split(';').next().unwrap();
    let form = PageForm::of(&browser.open("/console/clients/shop").await, "add-secret");

    let first = form.request(&server).header("cookie", cookie).await;
    let secret = shown_secret(&browser.send(form.request(&server)).await);
    assert_is_secret_of(&server, "shop", &secret).await;
    assert_eq!(count_secrets(&server, "shop").await, 2);

    let address = first.header("location");
    assert_eq!(shown_secret(&browser.open(address).await), secret);
    let elsewhere = Browser::new(&server).sign_in(address, "ada").await;
    server.advance(Span::minutes(10));
    for page in [elsewhere, browser.open(address).await] {
        assert!(!page.text.contains(&secret) && page.text.contains("can no longer be shown"));
    }
}

#[tokio::test]
async fn a_form_without_a_nonce_is_acted_on_each_time_and_at_once() {
    let server = Server::start("");
    server.admin("POST", "/clients").json(json!({ "id": "shop" })).await.ok();
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in("/console/clients/shop", "ada").await, "add-secret").without("!nonce");
    for _ in 0..2 {
        let secret = shown_secret(&browser.send(form.request(&server)).await);
        assert_is_secret_of(&server, "shop", &secret).await;
    }
    assert_eq!(count_secrets(&server, "shop").await, 3);

    browser.send(form.clone().with("action", "rotate").request(&server)).await.fails_saying(400, "is not known");
    assert_eq!(notice(&browser.send(form.with("action", "delete").request(&server)).await), "Deleted.");
}

#[tokio::test]
async fn making_a_client_public_asks_first_and_can_be_undone() {
    let server = Server::start("");
    server.admin("POST", "/clients").json(json!({ "id": "shop" })).await.ok();
    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/console/clients/shop", "ada").await;

    let asked = browser.send(PageForm::of(&page, "save").with("public", "true").request(&server)).await;
    assert!(asked.text.contains("Its secrets are deleted"));
    assert_eq!(count_secrets(&server, "shop").await, 1);
    let saved = browser.send(PageForm::of(&asked, "save").with("sure", "true").request(&server)).await;
    assert_eq!(count_secrets(&server, "shop").await, 0);

    let undone = browser.send(PageForm::of(&saved, "save").without("public").request(&server)).await;
    assert_is_secret_of(&server, "shop", &shown_secret(&undone)).await;
}

#[tokio::test]
async fn a_question_names_its_object_as_text() {
    let server = Server::start("");
    server.admin("PATCH", "/users/sam").json(json!({ "display_name": "<b>Ada" })).await.ok();
    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/console/users/sam", "ada").await;
    let asked = browser.send(PageForm::of(&page, "delete").without("sure").request(&server)).await;
    for page in [page, asked] {
        assert!(page.text.contains("<p class=\"object\"><strong>&lt;b&gt;Ada (sam)</strong>"), "{}", page.text);
    }
}

#[tokio::test]
async fn a_conflict_keeps_what_was_typed_and_what_someone_else_has_saved() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in("/console/users/sam", "ada").await, "save").with("display_name", "Mine");
    server.admin("PATCH", "/users/sam").json(json!({ "display_name": "Theirs", "username": "sammy" })).await.ok();

    let conflict = browser.send(form.request(&server)).await;
    conflict.fails_saying(409, "changed this meanwhile, to <code>Theirs</code>");
    browser.send(PageForm::of(&conflict, "save").request(&server)).await;
    let sam = server.admin("GET", "/users/sam").await.ok();
    assert_eq!((text(&sam["display_name"]), text(&sam["username"])), ("Mine", "sammy"));
}

#[tokio::test]
async fn a_new_address_is_as_confirmed_as_the_form_shows() {
    let server = Server::start("");
    server.admin("PATCH", "/users/sam").json(json!({ "email_verified": true })).await.ok();
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in("/console/users/sam", "ada").await, "save");
    browser.send(form.with("email", "new@example.org").request(&server)).await;

    let sam = server.admin("GET", "/users/sam").await.ok();
    assert_eq!(sam["email"], "new@example.org");
    assert_eq!(sam["email_verified"], true);
}

#[tokio::test]
async fn a_client_needs_a_name_or_an_id_and_a_count_must_be_whole() {
    let server = Server::start("");
    server.admin("POST", "/tenants").json(json!({ "id": "acme", "settings": { "name": "Acme" } })).await.ok();
    let mut browser = Browser::new(&server);
    let empty = PageForm::of(&browser.sign_in("/console/new-client", "ada").await, "save");
    browser.send(empty.request(&server)).await.fails_saying(400, "Name is needed");

    let tenant = PageForm::of(&browser.open("/console/tenants/acme").await, "save");
    let negative = tenant.with("settings.lockout.after", "-1");
    browser.send(negative.request(&server)).await.fails_saying(400, "must be a whole number");
}

#[tokio::test]
async fn searches_find_ids_and_names_and_a_sign_in_keeps_their_query() {
    let server = Server::start("");
    server.admin("POST", "/users").json(json!({ "id": "u-17", "username": "kim", "display_name": "Lee" })).await.ok();
    server.admin("POST", "/clients").json(json!({ "id": "shop", "name": "Store" })).await.ok();
    let mut browser = Browser::new(&server);

    let found = browser.sign_in("/console/users?q=u-17", "ada").await;
    assert!(found.text.contains("/console/users/u-17") && !found.text.contains("/console/users/sam"));
    for (who, kind) in [("shop", "client.created"), ("store", "client.created"), ("Lee", "user.created")] {
        assert!(browser.open(&format!("/console/audit?who={who}")).await.text.contains(kind), "{who}");
    }
}

#[tokio::test]
async fn a_list_leads_back_to_its_previous_page() {
    let server = Server::start("throttle.enabled = false");
    for number in 0..110 {
        server.admin("POST", "/roles").json(json!({ "id": format!("role-{number:03}") })).await.ok();
    }
    let link = |page: &Reply, rel: &str| {
        let (before, _) = page.text.split_once(&format!("\" rel=\"{rel}\""))?;
        Some(unescape(before.rsplit('"').next()?))
    };
    let mut browser = Browser::new(&server);
    let mut page = browser.sign_in("/console/roles", "ada").await;
    assert_eq!(link(&page, "prev"), None);

    let mut address = "/console/roles".to_owned();
    while let Some(next) = link(&page, "next") {
        page = browser.open(&next).await;
        assert_eq!(link(&page, "prev"), Some(address));
        address = next;
    }
    assert_ne!(address, "/console/roles");
}

#[tokio::test]
async fn someone_with_few_permissions_is_not_led_into_a_refusal() {
    let server = Server::start(HELPDESK);
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["helpdesk"] })).await.ok();
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in("/console/new-user", "sam").await, "save");
    let invited = browser.send(form.with("email", "new@example.org").request(&server)).await;
    assert_eq!(notice(&invited), "The invitation is on its way.");

    let refused = browser.open("/console/issues").await;
    assert_eq!(refused.status, 403);
    assert_eq!(text_after(&refused, "role=\"alert\">"), "This needs the role admin.");
    assert!(refused.text.contains("<nav aria-label=\"Console\">"));
}
