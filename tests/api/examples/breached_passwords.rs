use super::service::Service;
use super::start_with;
use crate::support::*;

const LEAKED: &str = "leaked walnut ferry 71";
/// The two parts of its SHA-1.
const PREFIX: &str = "A6C76";
const SUFFIX: &str = "FEE374F5CBAF5184477D8459CA4FABD0D76";
const OTHER: &str = "0018A45C4D1DEF81644B54AB7F969B88D65:7";

fn start(ranges: &Service) -> Server {
    let server = start_with("breached-passwords", "");
    server.configure(&format!(
        "[[hooks]]\nid = 'breached'\nplugin = 'breached-passwords'\npermissions = ['mortise:passwords:screen']\n\
         config.url = '{}'",
        ranges.url
    ));
    server
}

fn set_password(server: &Server) -> Request {
    server.admin("PATCH", "/users/sam").json(json!({ "password": LEAKED }))
}

#[tokio::test]
async fn a_listed_password_is_refused_and_the_service_learns_only_a_prefix() {
    let ranges = Service::start(200, &format!("{OTHER}\r\n{SUFFIX}:42\r\n")).await;
    let server = start(&ranges);
    server.login("sam", PASSWORD).await.ok();
    assert!(ranges.take().is_empty());

    set_password(&server).await.fails_saying(400, "known from a data breach");
    let request = ranges.take().remove(0);
    assert_eq!(request.target, format!("/range/{PREFIX}"));
    assert_eq!(request.headers["add-padding"], "true");
    let seen = format!("{request:?}");
    assert!(request.body.is_empty() && !seen.contains(SUFFIX) && !seen.contains(LEAKED), "{seen}");

    for range in [OTHER.to_owned(), format!("{OTHER}\r\n{SUFFIX}:0")] {
        ranges.reply(200, &range);
        set_password(&server).await.ok();
    }
}

#[tokio::test]
async fn no_password_is_set_without_a_proper_answer() {
    let ranges = Service::start(200, OTHER).await;
    let server = start(&ranges);
    for (status, body) in [(200, ""), (200, "<p>Error: blocked</p>"), (503, OTHER)] {
        ranges.reply(status, body);
        set_password(&server).await.fails_saying(503, "A required check is unavailable");
    }
    let hook = server.admin("GET", "/hooks/breached").await.ok();
    assert!(!text(&hook["fault"]["cause"]).contains(PREFIX), "{hook}");
    server.login("sam", PASSWORD).await.ok();
}
