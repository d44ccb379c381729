//! What the pages for errors show.

use crate::support::*;

#[tokio::test]
async fn an_alert_shows_a_name_as_code() {
    let server = Server::start("");
    let page = server.get("/oauth/authorize?client_id=web&client_id=web").header("accept", "text/html").await;
    page.fails_saying(400, "<code>client_id</code> must not be repeated");
    assert!(!page.text.contains('`'), "{}", page.text);
}
