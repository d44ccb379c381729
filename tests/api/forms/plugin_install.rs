//! Installing a plugin and going back, in the console.

use super::html::{PageForm, heading, notice, unescape};
use crate::support::*;

const PAGE: &str = "/console/install-plugin";
const LIST: &str = "/console/plugins";

async fn upload(server: &Server, browser: &mut Browser<'_>, wasm: &[u8], typed: &[(&str, &str)]) -> Reply {
    let page = browser.open(PAGE).await;
    assert!(page.text.contains("enctype=\"multipart/form-data\""), "{}", page.text);
    let form = PageForm::of(&page, "review");

    let mut fields = ["form_token", "!nonce", "action"].map(|name| (name, form.get(name).unwrap())).to_vec();
    fields.extend_from_slice(typed);
    browser.send(server.post(PAGE).header("origin", &server.issuer).upload(wasm, &fields)).await
}

async fn confirm(server: &Server, browser: &mut Browser<'_>, review: &Reply) -> Reply {
    browser.send(PageForm::of(review, "install").request(server)).await
}

#[track_caller]
fn assert_says(page: &Reply, words: &str) {
    assert!(unescape(&page.text).contains(words), "{}", page.text);
}

#[tokio::test]
async fn only_the_reviewed_file_is_installed_on_whichever_node_gets_the_confirmation() {
    let author = PluginAuthor::generate();
    let server = Server::start(&author.config());
    let mut browser = Browser::new(&server);
    assert_says(&browser.sign_in(LIST, "ada").await, PAGE);
    let [first, second] = [unruly('a'), unruly('b')];

    let unsigned = upload(&server, &mut browser, &first, &[("signature", "")]).await;
    unsigned.fails_saying(400, "it has no signature");
    let other = sha256_of(&second);
    let unexpected = upload(&server, &mut browser, &first, &[("expected", other.as_str())]).await;
    unexpected.fails_saying(400, "does not match the file");
    assert_eq!(PageForm::of(&unexpected, "review").get("expected"), Some(other.as_str()));

    let replaced = upload(&server, &mut browser, &second, &[("signature", author.sign(&second).as_str())]).await;
    let review = upload(&server, &mut browser, &first, &[("signature", author.sign(&first).as_str())]).await;
    for words in [sha256_of(&first).as_str(), "signing", "the hosts that you configure", "The trusted key"] {
        assert_says(&review, words);
    }
    confirm(&server, &mut browser, &replaced).await.fails_saying(404, "no longer kept");
    assert!(server.serving_version("unruly").await.is_null());

    let other_node = server.second_node();
    for _ in 0..2 {
        assert_eq!(notice(&confirm(&other_node, &mut browser, &review).await), "The plugin is installed.");
    }
    server.until_serving("unruly", Some("edition-a")).await;
}

#[tokio::test]
async fn installing_needs_a_recent_sign_in_and_an_upload_expires() {
    let server = Server::start(ALLOW_INSTALL);
    let mut browser = Browser::new(&server);
    browser.sign_in(LIST, "ada").await;
    let review = upload(&server, &mut browser, &unruly('a'), &[]).await;

    server.advance(Span::minutes(31));
    let reason = confirm(&server, &mut browser, &review).await;
    assert_says(&reason, "needs a recent sign-in");
    let sign_in = confirm(&server, &mut browser, &reason).await;
    let resumed = browser.submit(&sign_in, &[("username", "ada"), ("password", PASSWORD)]).await;
    confirm(&server, &mut browser, &resumed).await.fails_saying(404, "no longer kept");
}

#[tokio::test]
async fn the_list_says_why_a_version_waits_and_asks_before_it_goes_back() {
    let server = Server::start(ALLOW_INSTALL);
    let mut browser = Browser::new(&server);
    browser.sign_in(LIST, "ada").await;
    for letter in ['a', 'b'] {
        let review = upload(&server, &mut browser, &unruly(letter), &[]).await;
        confirm(&server, &mut browser, &review).await;
    }
    server.until_serving("unruly", Some("edition-b")).await;

    let list = browser.open(LIST).await;
    assert_says(&list, "Previous");
    let asked = browser.send(PageForm::of(&list, "roll-back").without("sure").request(&server)).await;
    assert_eq!(heading(&asked), "Roll this plugin back?");
    assert_eq!(server.serving_version("unruly").await, "edition-b");
    // A second click must not go back twice.
    for _ in 0..2 {
        let done = browser.send(PageForm::of(&asked, "roll-back").request(&server)).await;
        assert_eq!(notice(&done), "The plugin is rolled back.");
    }
    server.until_serving("unruly", Some("edition-a")).await;

    let instance = json!({ "id": "wild", "plugin": "unruly", "config": { "friend": "https://example.org" } });
    server.admin("POST", "/strategies").json(instance).await.ok();
    let review = upload(&server, &mut browser, &respelt(unruly('c'), "friend", "fellow"), &[]).await;
    assert_says(&review, "It replaces version edition-a");
    assert_says(&review, "It does not accept the configuration");
    let list = confirm(&server, &mut browser, &review).await;
    for words in ["a configuration does not fit it", "Waiting", "wild", "friend"] {
        assert_says(&list, words);
    }
    assert_eq!(server.serving_version("unruly").await, "edition-a");

    server.admin("DELETE", "/strategies/wild").await.ok();
    let asked = browser.send(PageForm::of(&list, "uninstall").without("sure").request(&server)).await;
    assert_eq!(heading(&asked), "Uninstall this plugin?");
    assert_says(&list, "in use by wild of the tenant default");
    let done = browser.send(PageForm::of(&asked, "uninstall").request(&server)).await;
    assert_eq!(notice(&done), "The plugin is uninstalled.");
    server.until_serving("unruly", None).await;
}

#[tokio::test]
async fn the_overview_names_a_version_that_waits_and_a_form_has_the_keys_of_both() {
    let server = Server::start(ALLOW_INSTALL);
    let install = |wasm: Vec<u8>| {
        server.admin("POST", "/plugin-versions").upload(&wasm, &[("sha256", sha256_of(&wasm).as_str())])
    };
    install(unruly('a')).await.ok();
    let instance = json!({ "id": "wild", "plugin": "unruly", "config": { "friend": "https://example.org" } });
    server.admin("POST", "/strategies").json(instance).await.ok();
    install(respelt(unruly('c'), "friend", "fellow")).await.ok();

    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/console/instances/wild", "ada").await;
    assert_says(&browser.open("/console").await, "A version of unruly is waiting");
    let form = PageForm::of(&page, "save");
    assert_eq!(form.get("config.friend"), Some("https://example.org"));
    assert_eq!(form.get("config.fellow"), Some(""));

    browser.send(form.with("config.friend", "").with("config.fellow", "https://example.org").request(&server)).await;
    assert_eq!(server.serving_version("unruly").await, "edition-c");
    assert!(!browser.open("/console").await.text.contains("A version of unruly is waiting"));
}

#[tokio::test]
async fn the_console_offers_no_upload_unless_it_is_allowed() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    assert!(!browser.sign_in(LIST, "ada").await.text.contains(PAGE));
    browser.open(PAGE).await.fails_saying(403, "allow_install");
}
