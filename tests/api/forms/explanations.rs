//! The console says only what is true for its reader, and why something cannot be done.

use super::html::PageForm;
use crate::support::*;

const ALL_IS_WELL: &str = "Nothing needs your attention";
const DECLARED: &str = "The configuration file declares this provider";

async fn server_where_sam_may(permissions: &[&str]) -> Server {
    let server = Server::start("");
    server.admin("POST", "/roles").json(json!({ "id": "helpdesk", "permissions": permissions })).await.ok();
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["helpdesk"] })).await.ok();
    server
}

async fn page_for(server: &Server, who: &str, path: &str) -> String {
    Browser::new(server).sign_in(path, who).await.text
}

#[tokio::test]
async fn the_default_password_provider_says_how_to_declare_it() {
    let server = Server::start("");
    let page = page_for(&server, "ada", "/console/instances/password").await;
    assert!(page.contains("adds this provider by default") && page.contains("[[strategies]]"), "{page}");
    assert!(!page.contains(DECLARED), "{page}");

    server.configure("[[strategies]]\nid = 'password'\nplugin = 'userpass'\nname = 'Staff'");
    let page = page_for(&server, "ada", "/console/instances/password").await;
    assert!(page.contains(DECLARED), "{page}");
}

#[tokio::test]
async fn only_someone_who_sees_everything_is_told_that_all_is_well() {
    let server = server_where_sam_may(&["users:read", "users:write"]).await;
    let page = page_for(&server, "sam", "/console").await;
    assert!(page.contains("An admin may see others") && !page.contains(ALL_IS_WELL), "{page}");

    let page = page_for(&server, "ada", "/console").await;
    assert!(page.contains(ALL_IS_WELL), "{page}");
}

#[tokio::test]
async fn a_read_only_user_page_says_why() {
    let server = server_where_sam_may(&["users:read"]).await;
    let page = page_for(&server, "sam", "/console/users/ada").await;
    assert!(page.contains("needs the permission <code>users:write</code>"), "{page}");

    let server = server_where_sam_may(&["users:read", "users:write"]).await;
    let page = page_for(&server, "sam", "/console/users/ada").await;
    assert!(page.contains("they hold rights that you lack"), "{page}");

    let page = page_for(&server, "ada", "/console/users/sam").await;
    assert!(page.contains("Delete user") && !page.contains("You cannot change this user"), "{page}");
}

#[tokio::test]
async fn an_error_names_a_setting_with_its_section() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in("/console/settings", "ada").await, "save");
    let request = form.with("settings.lockout.after", "many").request(&server);
    browser.send(request).await.fails_saying(400, "Lockout: After must be a number.");
}
