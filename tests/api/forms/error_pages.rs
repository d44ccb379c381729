//! What the pages for errors show.

use crate::support::*;

#[tokio::test]
async fn an_alert_shows_a_name_as_code() {
    let server = Server::start("");
    let page = server.get("/oauth/authorize?client_id=web&client_id=web").header("accept", "text/html").await;
    page.fails_saying(400, "<code>client_id</code> must not be repeated");
    assert!(!page.text.contains('`'), "{}", page.text);
}

#[tokio::test]
async fn an_unknown_page_of_the_console_has_its_navigation_for_whoever_may_enter() {
    let server = Server::start("");
    let has_navigation = async |path: &str, cookie: &str| {
        let page = server.get(path).header("accept", "text/html").header("cookie", cookie).await;
        page.fails_saying(404, "There is nothing at this address.");
        page.text.contains("<nav aria-label=\"Console\">")
    };
    assert!(!has_navigation("/console/nothing", "other=1").await);

    for (user, may_enter) in [("ada", true), ("sam", false)] {
        let signed_in = Browser::new(&server).sign_in(&authorize_url(""), user).await;
        let cookie = signed_in.cookie("_session").split(';').next().unwrap();
        assert_eq!(has_navigation("/console/users/sam/nothing", cookie).await, may_enter, "{user}");
        assert!(!has_navigation("/consoles", cookie).await);
    }
}
