//! `/account/apps`, which lists the apps that a person may open.

use crate::support::*;

const PAGE: &str = "/account/apps";

fn client(id: &str, keys: &str) -> String {
    format!(
        "[[clients]]\nid = '{id}'\nhome_url = 'https://{id}.example.org/'\nredirect_uris = ['{CALLBACK}']\n{keys}\n"
    )
}

fn names(page: &Reply) -> Vec<&str> {
    assert_eq!(page.status, 200, "{}", page.text);
    page.text.split("<strong>").skip(1).map(|rest| rest.split_once("</strong>").unwrap().0).collect()
}

#[tokio::test]
async fn people_see_the_apps_that_admit_them() {
    let clients = [
        client("wiki", "name = 'Wiki <b>'"),
        client("payroll", "require_roles = ['admin']"),
        client("lab", "require_groups = ['research']"),
        client("retired", "enabled = false"),
        client("television", "grants = ['device_code']"),
    ];
    let server = Server::start(&clients.concat());

    let page = Browser::new(&server).sign_in(PAGE, "sam").await;
    assert_eq!(names(&page), ["Wiki &lt;b&gt;"]);
    assert!(page.text.contains("href=\"https://wiki.example.org/\""), "{}", page.text);
    assert_eq!(names(&Browser::new(&server).sign_in(PAGE, "ada").await), ["payroll", "Wiki &lt;b&gt;"]);
}

#[tokio::test]
async fn the_list_follows_a_change_to_a_client() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    assert!(!browser.sign_in("/account", "sam").await.text.contains(PAGE));

    server.admin("POST", "/clients").json(json!({ "id": "wiki", "home_url": "https://wiki.example.org/" })).await.ok();
    assert!(browser.open("/account").await.text.contains(PAGE));
    assert_eq!(names(&browser.open(PAGE).await), ["wiki"]);

    server.admin("PATCH", "/clients/wiki").json(json!({ "home_url": null })).await.ok();
    assert!(browser.open(PAGE).await.text.contains("There are no apps for you here yet."));
}

#[tokio::test]
async fn a_home_url_is_a_web_url() {
    let server = Server::start("");
    for url in ["javascript:alert(1)", "/wiki"] {
        let reply = server.admin("POST", "/clients").json(json!({ "id": "wiki", "home_url": url })).await;
        reply.fails_saying(400, "must be a URL that starts with https://");
    }
}

#[tokio::test]
async fn a_long_list_is_cut_and_can_be_searched() {
    let clients: Vec<String> = (0..120).map(|number| client(&format!("tool-{number:03}"), "")).collect();
    let server = Server::start(&clients.concat());
    let mut browser = Browser::new(&server);

    let page = browser.sign_in(PAGE, "sam").await;
    assert_eq!(names(&page).len(), 100);
    assert!(page.text.contains("There are more apps."), "{}", page.text);
    assert_eq!(names(&browser.open("/account/apps?search=TOOL-119").await), ["tool-119"]);
    assert!(browser.open("/account/apps?search=wiki").await.text.contains("None of your apps has that name."));
}
