//! Signs `sam` in once a route has been told to approve. Its other routes answer as the request asks.

use mortise_sdk::prelude::*;
use mortise_sdk::routes::{self, Request, Response, Routes};
use mortise_sdk::serde_json::json;
use mortise_sdk::storage;

const KEY: &str = "approval";

struct Approver;

impl Strategy for Approver {
    type Config = NoConfig;

    fn manifest() -> Manifest {
        Manifest::form_strategy("approver", "1.0.0").needs([Capability::Storage])
    }

    fn step(_: &NoConfig, step: &Step) -> Result<Reply> {
        if step.state.is_none() {
            let form = Form::new([]).message(routes::url("/approve")?).wait_for(KEY, 60);
            return Reply::from(form).remember(&true);
        }
        Ok(match storage::take(KEY) {
            Some(answer) if answer == b"no" => Reply::cancelled("Declined."),
            Some(_) => Authenticated::new("sam").into(),
            None => Reply::wrong_credentials("The plugin was called too early."),
        })
    }
}

impl Routes for Approver {
    type Config = NoConfig;

    fn serve(_: &NoConfig, request: &Request) -> Result<Response> {
        let mut response = Response::new(200);
        match request.path.as_str() {
            "/approve" => storage::set(KEY, b"yes", 600),
            "/decline" => storage::set(KEY, b"no", 600),
            "/sign-out" => routes::end_sessions(&request.param("subject").unwrap_or_default()),
            "/echo/request" => {
                let seen = json!({ "headers": request.headers, "internal": request.is_internal() });
                response = Response::json(&seen);
            }
            "/header" => response.headers.extend(request.param("name").zip(request.param("value"))),
            "/repost" => response.status = 307,
            "/huge" => response.body = vec![0; 2 << 20],
            "/panic" => panic!("gave up"),
            _ => return Err(Error::NotFound("route".to_owned())),
        }
        Ok(response)
    }
}

mortise_sdk::export!(Approver: Strategy + Routes);
