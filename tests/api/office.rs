//! Many people behind one address, and attackers who would like to pass for them.

use crate::support::*;

const SPRAYED: &str = "Winter2026!";

#[derive(Clone, Copy, Debug)]
enum Door {
    FirstParty,
    PasswordGrant,
    StrategyToken,
    Authorize,
}

const DOORS: [Door; 4] = [Door::FirstParty, Door::PasswordGrant, Door::StrategyToken, Door::Authorize];

/// Nobody has signed in yet, so no network is known.
fn office(people: usize, keys: &str) -> Server {
    let mut config = keys.to_owned();
    for person in 0..people {
        config += &format!("\n[[users]]\nusername = '{}'\npassword = '{}'", name(person), password(person));
    }
    Server::start(&config)
}

fn name(person: usize) -> String {
    format!("person{person}")
}

fn password(person: usize) -> String {
    format!("quiet violet harbour {person}")
}

async fn sign_in(server: &Server, door: Door, username: &str, password: &str) -> Reply {
    let typed = [("username", username), ("password", password)];
    match door {
        Door::FirstParty => server.login(username, password).await,
        Door::PasswordGrant => server.oauth("token", &[("grant_type", "password"), typed[0], typed[1]]).await,
        Door::StrategyToken => server.sign_in_at("password", username, password).await,
        Door::Authorize => {
            let mut browser = Browser::new(server);
            let page = browser.open(&authorize_url("")).await;
            browser.submit(&page, &typed).await
        }
    }
}

async fn get_in(server: &Server, door: Door, person: usize) {
    let reply = sign_in(server, door, &name(person), &password(person)).await;
    let is_in = match door {
        Door::Authorize => reply.redirected("code").is_some(),
        _ => reply.json["access_token"].is_string(),
    };
    assert!(is_in, "{door:?} refused person {person}: {reply:?}");
}

async fn guess_wrong(server: &Server, door: Door, username: &str, password: &str) {
    let reply = sign_in(server, door, username, password).await;
    assert!(reply.text.contains("is wrong"), "{door:?}, {username}: {reply:?}");
}

/// Every other person mistypes their name, and the rest their password.
async fn mistype(server: &Server, door: Door, person: usize) {
    if person.is_multiple_of(2) {
        guess_wrong(server, door, &format!("{}x", name(person)), &password(person)).await;
    } else {
        guess_wrong(server, door, &name(person), &format!("{}x", password(person))).await;
    }
}

/// What the rule `login` holds against the address.
async fn failures(server: &Server) -> u32 {
    let reply = server.get("/signin").await;
    let number = |name: &str| reply.header(name).parse::<u32>().unwrap();
    number("x-ratelimit-limit") - number("x-ratelimit-remaining")
}

#[tokio::test]
async fn all_500_get_in_although_a_quarter_mistype_before_anyone_corrects() {
    let server = office(500, "");
    for person in 0..125 {
        mistype(&server, Door::FirstParty, person).await;
    }
    assert_eq!(failures(&server).await, 125);

    for person in (0..500).rev() {
        get_in(&server, DOORS[person % DOORS.len()], person).await;
    }
}

#[tokio::test]
async fn corrected_mistakes_do_not_count_at_any_door() {
    let server = office(125, "");
    for door in DOORS {
        for person in 0..125 {
            mistype(&server, door, person).await;
        }
        for person in 0..125 {
            get_in(&server, door, person).await;
        }

        let reply = sign_in(&server, door, "sam", "wrong").await;
        assert_eq!(reply.header("x-ratelimit-remaining"), "300", "{door:?}");
        server.advance(Span::minutes(15));
    }
}

#[tokio::test]
async fn a_sprayed_password_is_stopped_at_every_door_and_the_office_goes_on() {
    let server = office(50, &format!("[[users]]\nusername = 'weak'\npassword = '{SPRAYED}'"));
    // Half of these names are accounts, and that makes no difference.
    for person in 0..100 {
        guess_wrong(&server, DOORS[person % DOORS.len()], &name(person), SPRAYED).await;
    }

    let before = failures(&server).await;
    for door in DOORS {
        for username in ["weak", "sam", "nobody"] {
            sign_in(&server, door, username, SPRAYED).await.fails_saying(429, "Too many attempts");
        }
    }
    server.login("weak", "Ｗinter2026!").await.fails(429, "too_many_requests");
    assert_eq!(failures(&server).await, before);
    get_in(&server, Door::FirstParty, 0).await;

    server.advance(Span::minutes(15));
    server.login("weak", SPRAYED).await.ok();
}

#[tokio::test]
async fn an_attackers_own_account_takes_back_one_guess_even_with_the_sprayed_password() {
    let server = office(0, &format!("[[users]]\nusername = 'mallory'\npassword = '{SPRAYED}'"));
    for person in 0..100 {
        guess_wrong(&server, Door::FirstParty, &name(person), SPRAYED).await;
        server.login("mallory", SPRAYED).await.ok();
    }
    assert_eq!(failures(&server).await, 99);

    guess_wrong(&server, Door::FirstParty, "ada", SPRAYED).await;
    server.login("sam", SPRAYED).await.fails(429, "too_many_requests");
}

#[tokio::test]
async fn guesses_that_all_differ_are_stopped_whoever_signs_in_between_them() {
    let server = office(0, "");
    for person in 0..300 {
        if person % 10 == 0 {
            guess_wrong(&server, Door::FirstParty, "sam", "wrong").await;
            server.login("sam", PASSWORD).await.ok();
        }
        guess_wrong(&server, Door::FirstParty, &name(person), &password(person)).await;
    }
    server.login("ada", "another").await.fails(429, "too_many_requests");
}

#[tokio::test]
async fn the_count_does_not_give_a_right_guess_away_during_a_lockout() {
    let server = office(0, "lockout = { after = 1, wait = '10m' }");
    guess_wrong(&server, Door::FirstParty, "sam", "wrong").await;
    for (guess, counted) in [("wrong too", 2), (PASSWORD, 3)] {
        server.login("sam", guess).await.fails(429, "too_many_requests");
        assert_eq!(failures(&server).await, counted);
    }
}

#[tokio::test]
async fn the_count_by_password_does_not_give_a_right_guess_away_during_a_lockout() {
    let server = office(0, "lockout = { after = 1, wait = '10m' }");
    guess_wrong(&server, Door::FirstParty, "sam", "wrong").await;
    for (guess, first_name) in [("wrong too", 0), (PASSWORD, 100)] {
        for person in first_name..first_name + 99 {
            guess_wrong(&server, Door::FirstParty, &name(person), guess).await;
        }
        server.login("sam", guess).await.fails(429, "too_many_requests");
        server.login(&name(first_name + 99), guess).await.fails(429, "too_many_requests");
    }
}

#[tokio::test]
async fn many_accounts_with_the_sprayed_password_take_back_only_ten_guesses() {
    let own_account = |number| format!("[[users]]\nusername = 'mallory{number}'\npassword = '{SPRAYED}'\n");
    let server = office(0, &(0..20).map(own_account).collect::<String>());
    for number in 0..20 {
        guess_wrong(&server, Door::FirstParty, &name(number), SPRAYED).await;
        server.login(&format!("mallory{number}"), SPRAYED).await.ok();
    }
    assert_eq!(failures(&server).await, 10);
}

#[tokio::test]
async fn a_configured_rule_forgives_nothing() {
    let server = office(2, "throttle.rules = [{ name = 'login', limit = 2, window = '1h', only_failures = true }]");
    mistype(&server, Door::FirstParty, 0).await;
    get_in(&server, Door::FirstParty, 0).await;
    mistype(&server, Door::FirstParty, 1).await;
    server.login(&name(1), &password(1)).await.fails(429, "too_many_requests");
}

#[tokio::test]
async fn stale_sessions_and_old_links_do_not_use_up_the_other_limits() {
    let server = office(0, "");
    for _ in 0..500 {
        let stale = server.post("/v1/auth/refresh").json(json!({ "refresh_token": "stale" })).await;
        assert_ne!(stale.status, 429);
        assert_ne!(server.get("/set-password?token=old").await.status, 429);
    }
    server.password_grant("sam", "read").await.ok();
    server.post("/v1/auth/forgot-password").json(json!({ "email": "sam@example.org" })).await.ok();
}
