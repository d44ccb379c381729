//! Rate limits that count by headers, fields or several keys, and those that are limited to methods.

use crate::support::*;

const CHECK: &str = "/v1/auth/check?audience=web&throttle=own";

/// A server with the rule `own`, which admits one request an hour.
fn with_rule(keys: &str) -> Server {
    Server::start(&config(keys))
}

fn config(keys: &str) -> String {
    format!(
        "trusted_proxies = ['127.0.0.0/8']\n\
         throttle.rules = [{{ name = 'own', limit = 1, window = '1h', {keys} }}]\n\
         forward_auth.rules = [{{ hosts = ['api.example.org'], allow = 'public', throttle = ['own'] }}]"
    )
}

fn forward(server: &Server, method: &str, target: &str) -> Request {
    server
        .get("/v1/auth/forward")
        .header("x-forwarded-method", method)
        .header("x-forwarded-host", "api.example.org")
        .header("x-forwarded-uri", target)
}

async fn is_limited(request: Request) {
    let reply = request.await;
    assert!((3500..=3600).contains(&reply.header("retry-after").parse::<u32>().unwrap_or_default()), "{reply:?}");
    reply.fails(429, "too_many_requests");
}

#[tokio::test]
async fn a_header_has_one_count_at_all_addresses_and_a_request_without_it_counts_by_its_address() {
    let server = with_rule("paths = ['/healthz'], key = 'header:X-Api-Key'");
    let from = |address: &str| server.get("/healthz").header("x-forwarded-for", address);
    from("203.0.113.1").header("x-api-key", "one").await.ok();
    is_limited(from("203.0.113.2").header("x-api-key", "one")).await;
    from("203.0.113.1").header("x-api-key", "two").await.ok();

    // A value cannot pass for someone's address.
    from("203.0.113.2").header("x-api-key", "203.0.113.1").await.ok();
    from("203.0.113.1").await.ok();
    is_limited(from("203.0.113.1").header("x-api-key", "")).await;
    from("203.0.113.2").await.ok();

    server.advance(Span::hours(1));
    from("203.0.113.2").header("x-api-key", "one").await.ok();
}

#[tokio::test]
async fn neither_another_spelling_nor_a_second_header_gives_a_new_count() {
    let server = with_rule("paths = ['/healthz'], key = 'header:x-api-key'");
    let with = |values: &[&str]| {
        values.iter().fold(server.get("/healthz"), |request, value| request.header("x-api-key", value))
    };
    with(&["Key one", "Key one"]).await.ok();
    is_limited(with(&["KEY   one"])).await;
    is_limited(with(&["decoy", "Key one"])).await;
    is_limited(with(&["Key one", "decoy"])).await;
    is_limited(with(&["decoy"]).header("x_api_key", "Key one")).await;
    with(&["a", "b", "c", "d", "Key one"]).await.fails_saying(400, "at most 4 different values");
    with(&["decoy"]).await.ok();
}

#[tokio::test]
async fn long_values_that_differ_only_at_their_end_have_their_own_counts() {
    let server = with_rule("paths = ['/healthz'], key = 'header:x-api-key'");
    let ending = |end: &str| server.get("/healthz").header("x-api-key", &format!("{}{end}", "k".repeat(4000)));
    ending("1").await.ok();
    ending("2").await.ok();
    is_limited(ending("1")).await;
}

#[tokio::test]
async fn a_field_counts_wherever_the_request_has_it() {
    let server = with_rule("paths = ['/v1/auth/login'], key = 'field:username'");
    let login = |query: &str| server.post(&format!("/v1/auth/login{query}"));
    server.login("sam", PASSWORD).await.ok();
    is_limited(login("").json(json!({ "username": " SAM " }))).await;
    is_limited(login("").json(json!({ "username": ["decoy", "sam"] }))).await;
    is_limited(login("").json(json!({ "username": "decoy", "fields": { "username": "sam" } }))).await;
    is_limited(login("").form(&[("username", "decoy"), ("username", "sam")])).await;
    is_limited(login("?username=decoy").json(json!({ "username": "sam" }))).await;
    is_limited(login("?username=sam")).await;
    server.login("ada", PASSWORD).await.ok();
}

#[tokio::test]
async fn a_body_that_the_proxy_sends_counts_and_dots_lead_into_it() {
    let server = with_rule("paths = [], key = 'field:order.shop'");
    let order = |shop| server.post(CHECK).json(json!({ "order": { "shop": shop } }));
    order(json!(7)).await.fails(401, "missing_token");
    is_limited(order(json!("7"))).await;
    order(json!(8)).await.fails(401, "missing_token");
}

#[tokio::test]
async fn several_keys_count_together_and_a_request_that_lacks_one_counts_by_its_address() {
    let server = with_rule("paths = [], key = ['header:x-team', 'field:shop']");
    let ask = |team: &str, target: &str| forward(&server, "GET", target).header("x-team", team);
    ask("a", "/?shop=b").await.ok();
    ask("a", "/?shop=c").await.ok();
    ask("b", "/?shop=a").await.ok();
    is_limited(ask("a", "/?shop=b").header("x-forwarded-for", "203.0.113.1")).await;

    ask("a", "/").await.ok();
    is_limited(ask("b", "/")).await;
    ask("b", "/").header("x-forwarded-for", "203.0.113.1").await.ok();
}

#[tokio::test]
async fn the_account_that_a_plugin_judged_counts_together_with_the_other_keys() {
    let rule = "[[throttle.rules]]\nname = 'own'\npaths = ['/v1/auth/login']\nmethods = ['POST']\n\
                key = ['account', 'header:x-shop']\nlimit = 2\nwindow = '1h'";
    let server = Server::with_roster(&format!("{}\n{rule}", roster("sam = []", ""))).await;
    let guess = |decoy: &str| {
        let body = json!({ "instance": "corp", "username": decoy, "fields": { "who": "sam", "pin": "0000" } });
        server.post("/v1/auth/login").json(body)
    };
    guess("one").header("x-shop", "north").await.fails(401, "wrong_credentials");
    guess("two").header("x-shop", "north").await.fails(401, "wrong_credentials");
    guess("three").header("x-shop", "north").await.fails(429, "too_many_requests");

    // Without the header the address is counted, and only once for each request.
    let unmarked = guess("four").await;
    assert_eq!(unmarked.header("x-ratelimit-remaining"), "1");
    guess("five").await.fails(401, "wrong_credentials");
}

#[tokio::test]
async fn a_rule_counts_only_its_methods_and_get_includes_head() {
    let server = with_rule("paths = ['/healthz'], methods = ['POST']");
    for _ in 0..2 {
        server.get("/healthz").header("x-forwarded-method", "POST").await.ok();
    }

    server.configure(&config("paths = ['/healthz'], methods = ['get']"));
    server.request("HEAD", "/healthz").await.ok();
    is_limited(server.get("/healthz").header("x-forwarded-method", "POST")).await;
}

#[tokio::test]
async fn at_forward_auth_the_method_is_the_visitors() {
    let server = with_rule("paths = [], methods = ['POST', 'DELETE']");
    forward(&server, "POST", "/orders").await.ok();
    is_limited(forward(&server, "DELETE", "/orders")).await;
    is_limited(forward(&server, "GET", "/orders").header("x-http-method-override", "delete")).await;
    forward(&server, "GET", "/orders").await.ok();

    server.post(CHECK).header("x-forwarded-method", "GET").await.fails(401, "missing_token");
    server.get(CHECK).header("x-original-method", "GET").await.fails(401, "missing_token");
    is_limited(server.get(CHECK).header("x-forwarded-method", "GET").header("x-original-method", "POST")).await;

    // A proxy that names no method must not switch the rule off.
    is_limited(server.get(CHECK)).await;
    is_limited(server.get(CHECK).header("x-http-method-override", "GET")).await;
}

#[tokio::test]
async fn at_forward_auth_a_field_is_in_the_visitors_query_and_not_in_that_of_the_check() {
    let server = with_rule("paths = [], key = 'field:audience'");
    forward(&server, "GET", "/news?audience=web").await.ok();
    for query in ["%61udience=w%65b", "bad=%ff&audience=web", "audience=x&audience[]=web", "audience=web#x"] {
        is_limited(forward(&server, "GET", &format!("/news?{query}"))).await;
    }
    is_limited(server.get(CHECK).header("x-original-url", "https://api.example.org/?audience=web")).await;
    server.get(CHECK).header("x-forwarded-uri", "/news?audience=print").await.fails(401, "missing_token");
}
