//! A second factor: the person types the number from the page into an app, whose service then calls a route.

use mortise_sdk::prelude::*;
use mortise_sdk::routes::{self, Request, Response, Routes};
use mortise_sdk::serde_json::json;
use mortise_sdk::{http, random, storage, throttle};

const WAIT_SECONDS: u32 = 120;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The push service's base URL.
    url: BaseUrl,
    /// The Bearer token for calls to the service.
    token: Secret,
    /// The Bearer token with which the service answers.
    callback_token: Secret,
}

/// A push that awaits its answer. It never leaves the server.
#[derive(Serialize, Deserialize)]
struct Pending {
    id: String,
    account: String,
    number: String,
}

#[derive(Deserialize)]
struct Answer {
    id: String,
    /// What the person has typed. None if they declined.
    number: Option<String>,
}

struct PushApproval;

impl Strategy for PushApproval {
    type Config = Config;

    fn manifest() -> Manifest {
        let needs = [Capability::Http, Capability::Storage, Capability::Throttle];
        Manifest::new("push-approval", "1.0.0").can([Ability::SecondFactor, Ability::PostCredentials]).needs(needs)
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        if let Some(pending) = step.recall::<Pending>() {
            // Anyone can submit the waiting form, so only what the route has stored counts.
            if storage::take_json::<String>(&format!("answer/{}", pending.id)) == Some(pending.number) {
                return Ok(Authenticated::new(pending.account).amr("mca").into());
            }
            return Ok(Reply::wrong_credentials("The sign-in was not approved."));
        }
        // Only someone who is enrolling has no account here yet.
        match step.expected_subject.as_deref().or(step.field("account")) {
            Some(account) => push(config, step, account),
            None => Ok(step.ask(Form::new([Field::text("account", "The account id that your app shows")]))),
        }
    }
}

fn push(config: &Config, step: &Step, account: &str) -> Result<Reply> {
    // Nobody can flood a phone. Enrolments count apart, so that a stranger cannot use up the owner's pushes.
    // The account may have been typed, so cut it to fit a key.
    throttle::hit(&format!("{:?}/{account:.100}", step.purpose), 5, 600)?;
    let pending = Pending { id: random::token()?, account: account.to_owned(), number: random::digits(3)? };
    storage::set(&format!("open/{}", pending.id), b"open", WAIT_SECONDS);

    // The phone is not told the number, so a person who does not see the page cannot approve by mistake.
    let body = json!({ "id": pending.id, "account": account, "callback_url": routes::url("/answer")? });
    let request = http::Request::post(format!("{}/pushes", config.url)).bearer(config.token.expose());
    request.json(&body).send()?.success()?;

    let form = Form::new([]).message(format!("Enter this number in the app on your phone: {}", pending.number));
    Reply::from(form.wait_for(&format!("answer/{}", pending.id), WAIT_SECONDS)).remember(&pending)
}

impl Routes for PushApproval {
    type Config = Config;

    fn serve(config: &Config, request: &Request) -> Result<Response> {
        if request.method != "POST" || request.path != "/answer" {
            return Ok(Response::new(404));
        }
        if !request.has_bearer(&config.callback_token) {
            return Ok(Response::new(401));
        }
        let answer: Answer = request.json()?;
        // A push takes one answer, so a wrong number or a refusal is final.
        if storage::take(&format!("open/{}", answer.id)).is_none() {
            return Ok(Response::new(410));
        }
        storage::set_json(&format!("answer/{}", answer.id), &answer.number.unwrap_or_default(), WAIT_SECONDS)?;
        Ok(Response::new(204))
    }
}

mortise_sdk::export!(PushApproval: Strategy + Routes);
