//! A hook that adds a membership number to the sign-up form, checks it, and stores it on the user.

use std::net::IpAddr;

use mortise_sdk::http::Request;
use mortise_sdk::prelude::*;
use mortise_sdk::{Hook, HookEffects, HookEvent, Verdict, throttle};

const FIELD: &str = "member_number";
const TRIES_PER_HOUR: u32 = 10;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The base URL of the register of members.
    url: BaseUrl,
    /// Its Bearer token.
    token: Secret,
}

#[derive(Deserialize)]
struct Member {
    active: bool,
}

struct MemberNumber;

impl Hook for MemberNumber {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("member-number", "1.0.0")
            .adds_to_forms([HookEvent::SIGN_UP_FORM])
            .needs([Capability::Http, Capability::Throttle])
    }

    fn run(config: &Config, event: &HookEvent) -> Result<Verdict> {
        let form = Form::new([Field::text(FIELD, "Membership number").hint("The eight digits on your card.")]);
        Ok(match (event.point.as_str(), event.answer(FIELD)) {
            (HookEvent::SIGN_UP_FORM, None) => Verdict::ask(&form),
            (HookEvent::SIGN_UP_FORM, Some(number)) => match objection(config, event, &number)? {
                Some(message) => Verdict::ask(&form.error(FIELD, message)),
                None => Verdict::allow(),
            },
            // Only an answer that was accepted above arrives here.
            (HookEvent::BEFORE_REGISTRATION, Some(number)) => {
                HookEffects::default().set_attribute(FIELD, number).into()
            }
            _ => Verdict::allow(),
        })
    }
}

/// Why the number is not accepted, if it is not.
fn objection(config: &Config, event: &HookEvent, number: &str) -> Result<Option<&'static str>> {
    // Check the form first, because the number becomes part of a URL.
    if number.len() != 8 || !number.bytes().all(|byte| byte.is_ascii_digit()) {
        return Ok(Some("A membership number has eight digits."));
    }
    // Numbers can be guessed, and anyone can fill in this form.
    if throttle::hit(&network_of(event), TRIES_PER_HOUR, 3600).is_err() {
        return Ok(Some("There were too many tries. Try again in an hour."));
    }

    let response = Request::get(format!("{}/members/{number}", config.url)).bearer(config.token.expose()).send()?;
    if response.status == 404 || !response.success()?.json::<Member>()?.active {
        return Ok(Some("There is no member with this number."));
    }
    Ok(None)
}

/// One IPv6 customer has a whole /64, so its addresses count together.
fn network_of(event: &HookEvent) -> String {
    match event.request().and_then(|request| request.address) {
        Some(IpAddr::V4(address)) => address.to_string(),
        Some(IpAddr::V6(address)) => format!("{:x?}", &address.segments()[..4]),
        None => "unknown".to_owned(),
    }
}

mortise_sdk::export!(MemberNumber: Hook);
