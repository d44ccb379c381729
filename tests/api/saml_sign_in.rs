//! The strategy `saml` in the real host: callbacks from another site, large ones, and those that no flow began.

#[path = "../support/saml_provider.rs"]
pub mod saml_provider;

use mortise_saml_xml::metadata::ServiceProvider;
use saml_provider::{Claims, Key, SIGN_IN_URL, SIGN_OUT_URL, logout_request, message_at};

use crate::support::*;

const CONSUMER: &str = "/authenticate/oauth/corp/callback";

fn start(keys: &str) -> (Server, Key) {
    let key = Key::generate();
    let metadata = saml_provider::metadata(&[&key]);
    let instance = "[[strategies]]\nid = 'corp'\nplugin = 'saml'\nprovision = true";
    (Server::start(&format!("{instance}\nconfig.metadata = '{metadata}'\n{keys}\n")), key)
}

/// Chooses the provider on the page at `path`, and returns what it should answer.
async fn leave(server: &Server, browser: &mut Browser<'_>, path: &str) -> Claims {
    let page = browser.open(path).await;
    let (_, rest) = page.text.split_once("name=\"attempt\" value=\"").expect(&page.text);
    let choice = [("attempt", rest.split('"').next().unwrap()), ("instance", "corp")];
    let away = browser.send(server.post("/signin").form(&choice).header("origin", &server.issuer)).await;
    Claims::answering(away.header("location"), server.now().as_secs())
}

/// As from another site: the POST has no cookies, and the GET after it has.
async fn post_back(server: &Server, browser: &mut Browser<'_>, form: &str) -> Reply {
    let posted = server.post(CONSUMER).body("application/x-www-form-urlencoded", form).await;
    if posted.status != 303 {
        return posted;
    }
    browser.open(posted.header("location").trim_start_matches(server.issuer.as_str())).await
}

async fn is_signed_in(browser: &mut Browser<'_>) -> bool {
    browser.open(&authorize_url("&prompt=none")).await.redirected("code").is_some()
}

#[tokio::test]
async fn a_response_with_a_thousand_groups_signs_in_once_and_only_in_its_browser() {
    let (server, key) = start("config.trust_email = true");
    let mut browser = Browser::new(&server);
    let mut answer = leave(&server, &mut browser, &authorize_url("")).await.with("mail", &["kim@corp.example"]);
    let groups = (0..1000).map(|number| format!("CN=Team {number},{}DC=example", "OU=Unit,".repeat(20)));
    answer.attributes.push(("groups", groups.collect()));
    let form = answer.form(&answer.signed_by(&key));
    assert!(form.len() > 256 * 1024);

    let mut stranger = Browser::new(&server);
    post_back(&server, &mut stranger, &form).await;
    assert!(!is_signed_in(&mut stranger).await);

    let code = post_back(&server, &mut browser, &form).await.redirected("code").unwrap();
    let tokens = server.redeem(&code).await.ok();
    let person = server.get("/oauth/userinfo").bearer(text(&tokens["access_token"])).await.ok();
    assert_eq!(person["email"], "kim@corp.example");

    // Nothing waits for it any more, so it is not even stored.
    let replayed = server.post(CONSUMER).body("application/x-www-form-urlencoded", form).await;
    assert!(replayed.header("location").ends_with(CONSUMER), "{replayed:?}");

    let too_large = post_back(&server, &mut browser, &"x".repeat(1024 * 1024 + 1)).await;
    assert_eq!(too_large.status, 413);
}

#[tokio::test]
async fn an_old_session_at_the_provider_does_not_pass_for_a_new_sign_in() {
    let (server, key) = start("");
    let mut browser = Browser::new(&server);
    let mut answer = leave(&server, &mut browser, &authorize_url("&prompt=login")).await;
    answer.authenticated_at -= 3600;
    let page = post_back(&server, &mut browser, &answer.form(&answer.signed_by(&key))).await;
    assert!(page.text.contains("too old"), "{page:?}");
}

#[tokio::test]
async fn a_response_that_nobody_asked_for_only_begins_a_sign_in_and_only_if_allowed() {
    for is_allowed in [false, true] {
        let (server, key) = start(&format!("config.provider_initiated = {is_allowed}"));
        let asked = leave(&server, &mut Browser::new(&server), "/signin").await;
        let unasked = Claims { request_id: None, relay_state: String::new(), ..asked };

        let mut browser = Browser::new(&server);
        let reply = post_back(&server, &mut browser, &unasked.form(&unasked.signed_by(&key))).await;
        assert!(!is_signed_in(&mut browser).await);
        if !is_allowed {
            reply.fails_saying(403, "cannot start at this provider");
            continue;
        }

        assert!(reply.header("location").starts_with(SIGN_IN_URL), "{reply:?}");
        let answer = Claims::answering(reply.header("location"), server.now().as_secs());
        post_back(&server, &mut browser, &answer.form(&answer.signed_by(&key))).await;
        assert!(is_signed_in(&mut browser).await);
    }
}

#[tokio::test]
async fn the_provider_reads_the_metadata_and_ends_a_session() {
    let (server, key) = start("config.single_logout = true");
    let metadata = server.get("/plugins/strategies/corp/metadata").await;
    let own = ServiceProvider::parse(&metadata.text, None).unwrap();
    assert_eq!(own.signing_certificates.len(), 1);

    let mut browser = Browser::new(&server);
    let answer = leave(&server, &mut browser, "/signin").await;
    assert_eq!([&answer.audience, &answer.recipient], [&own.entity_id, &own.assertion_consumers[0].location]);
    post_back(&server, &mut browser, &answer.form(&answer.signed_by(&key))).await;
    assert!(is_signed_in(&mut browser).await);

    let request = logout_request("_out", &own.sign_out[0].location, server.now().as_secs());
    let reply = server.get(&format!("/plugins/strategies/corp/logout?{}", key.query(&request))).await;
    assert!(reply.header("location").starts_with(SIGN_OUT_URL), "{reply:?}");
    assert!(message_at(reply.header("location")).is_signed());
    assert!(!is_signed_in(&mut browser).await);
}
