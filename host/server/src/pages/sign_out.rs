use std::sync::Arc;

use mortise_identity::oauth::{Logout, Parameters};
use mortise_identity::text;

use super::Dialog;
use super::account::{check_form_token, form_token};
use crate::http::cookies::Kind;
use crate::http::guards::Anyone;
use crate::http::reply::{redirect, with_query};
use crate::http::{Call, Reply, Route, post};

pub fn routes() -> Vec<Route> {
    let confirm = post("/signout", "Sign out", async |call: Arc<Call>, Anyone| {
        check_form_token(&call)?;
        log_out(&call, &call.form()?, true).await
    });
    vec![confirm.takes_form("form_token")]
}

pub async fn log_out(call: &Call, parameters: &Parameters, is_confirmed: bool) -> Reply {
    let mut response = match call.tenant.log_out(parameters, is_confirmed, &call.visitor).await? {
        Logout::Unconfirmed => {
            let (token, carried) = (form_token(call), parameters.without(&["form_token"]));
            let hidden: Vec<_> = carried
                .iter()
                .map(|(name, value)| (name.as_str(), value.as_str()))
                .chain([("form_token", token.as_str())])
                .collect();
            return Dialog::new(call, text!("Sign out?"))
                .form("/signout", &hidden, text!("Sign out"))
                .link("/account", text!("Stay signed in"))
                .render();
        }
        Logout::Done { return_to: Some((uri, state)) } => {
            redirect(call, &with_query(&uri, state.map(|state| ("state", state))))?
        }
        Logout::Done { return_to: None } => {
            Dialog::new(call, text!("You are signed out")).link("/signin", text!("Sign in again")).render()?
        }
    };
    Kind::Session.clear(&call.tenant, &mut response)?;
    Ok(response)
}
