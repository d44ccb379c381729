//! Signing out, and the page that asks for confirmation (OpenID Connect RP-Initiated Logout §2).

use std::sync::Arc;

use mortise_identity::oauth::{self, Confirmation, Logout, Parameters};
use mortise_identity::text;

use super::Dialog;
use super::session::{check_form_token, form_token};
use crate::http::cookies::Kind;
use crate::http::guards::Anyone;
use crate::http::reply::{redirect, with_query};
use crate::http::{Call, Reply, Route, post};

pub fn routes() -> Vec<Route> {
    vec![post("/signout", "Sign out", confirm).takes_form("form_token")]
}

async fn confirm(call: Arc<Call>, _: Anyone) -> Reply {
    check_form_token(&call)?;
    log_out(&call, &call.form()?, Confirmation::Given).await
}

pub async fn log_out(call: &Call, parameters: &Parameters, confirmation: Confirmation) -> Reply {
    let mut response = match oauth::log_out(&call.tenant, parameters, confirmation, &call.visitor).await? {
        Logout::Unconfirmed => return ask_for_confirmation(call, parameters),
        Logout::Done { return_to: Some((uri, state)) } => {
            let query = state.map(|state| ("state", state));
            redirect(call, &with_query(&uri, query))?
        }
        Logout::Done { return_to: None } => {
            Dialog::new(call, text!("You are signed out")).link("/signin", text!("Sign in again")).render()?
        }
    };
    Kind::Session.clear(&call.tenant, &mut response)?;
    Ok(response)
}

/// The form repeats the request's parameters, and adds the CSRF token.
fn ask_for_confirmation(call: &Call, parameters: &Parameters) -> Reply {
    let mut carried = parameters.without(&["form_token"]);
    carried.push(("form_token".to_owned(), form_token(call)));
    let hidden: Vec<(&str, &str)> = carried.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();

    Dialog::new(call, text!("Sign out?"))
        .form("/signout", &hidden, text!("Sign out"))
        .link("/account", text!("Stay signed in"))
        .render()
}
