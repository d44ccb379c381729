//! The page behind an invitation to an organization. Opening the link does not spend it (RFC 9110 §9.2.1).

use std::sync::Arc;

use mortise_identity::crypto::digest;
use mortise_identity::directory::invitations;
use mortise_identity::oauth::{Destination, OAuthCompletion, Plan};
use mortise_identity::signin::{self, Channel, Input, Invited, Mode};
use mortise_identity::{Error, ErrorKind, account, repeats, text};

use super::dialog::Dialog;
use super::session::{Sender, caller_form_token, redirect_to_sign_in};
use super::{Browser, Journey, unknown_action};
use crate::http::guards::Guard;
use crate::http::reply::with_query;
use crate::http::{Call, Reply, Route, get, post};

const PATH: &str = "/invitation";

pub fn routes() -> Vec<Route> {
    vec![
        get(PATH, "An invitation to an organization", show).query_of("token"),
        post(PATH, "Accept it, or sign up with it", submit).takes_form("token step form_token"),
    ]
}

fn own_address(token: &str) -> String {
    with_query(PATH, [("token", token)])
}

async fn show(call: Arc<Call>, browser: Browser) -> Reply {
    let query = call.query_parameters()?;
    let token = query.get("token").unwrap_or_default();
    let (invitation, organization) = match invitations::find(&call.tenant, &digest(token)).await {
        Ok(found) => found,
        Err(error) => return explain(&call, error),
    };

    let sender = Sender::admit(&call).await?;
    let mut form_token = None;
    if let Some(caller) = sender.caller()
        && invitations::is_for(&invitation, &caller.person()?.0.user)
    {
        form_token = Some(caller_form_token(&call, caller)?);
    }

    let dialog = Dialog::new(&call, text!("Join {organization}", organization = organization.name))
        .message(text!("This invitation is for {email}.", email = invitation.email));
    let dialog = if let Some(form_token) = &form_token {
        let hidden = [("token", token), ("step", "accept"), ("form_token", form_token.as_str())];
        dialog.form(PATH, &hidden, text!("Accept")).link("/", text!("Go to your account"))
    } else {
        let return_to = own_address(token);
        let mut sign_in = vec![("return_to", return_to.as_str())];
        if sender.caller().is_some() {
            sign_in.push(("select_account", "1"));
        }
        let dialog = dialog.link(&with_query("/signin", sign_in), text!("Sign in"));
        if invitations::has_account(&call.tenant, &invitation).await? {
            return dialog.notice(&text!("Sign in to the account with that address to accept it.")).render();
        }
        dialog.form(PATH, &[("token", token), ("step", "sign-up")], text!("Create an account"))
    };
    browser.with_key_cookie(&call, Journey::default().carry_in_dialog(dialog)?.render()?)
}

async fn submit(call: Arc<Call>, browser: Browser) -> Reply {
    let form = call.form()?;
    let token = form.get("token").unwrap_or_default();
    let reply = match form.get("step") {
        Some("accept") => accept(&call, &browser, token).await,
        Some("sign-up") => sign_up(&call, &browser, token).await,
        _ => Err(unknown_action()),
    };
    reply.or_else(|error| explain(&call, error))
}

async fn accept(call: &Call, browser: &Browser, token: &str) -> Reply {
    let Sender::Current(caller) = Sender::admit(call).await? else {
        return redirect_to_sign_in(call, &own_address(token));
    };
    let work = account::accept_invitation(&call.tenant, &caller, token);
    repeats::once(&call.tenant, browser.sent_form(call), call.visitor.locale, Box::pin(work)).await?;

    Dialog::new(call, text!("You have joined the organization"))
        .address("/account".to_owned())
        .link("/", text!("Go to your account"))
        .render()
}

/// An ordinary sign-up, with every rule, for the invited address.
async fn sign_up(call: &Call, browser: &Browser, token: &str) -> Reply {
    let invited = Invited::by_link(&call.tenant, token).await?;
    let completion = OAuthCompletion::new(Destination::Session { return_to: None }, None);
    let plan = Plan { mode: Mode::Register, invited: Some(invited), ..Plan::new(Channel::Pages, completion) };

    let progress = Box::pin(signin::begin(&call.tenant, plan, Input::None, &browser.visitor)).await?;
    browser.respond(call, progress)
}

/// The page for a link that is spent or too old. Any other error is passed on.
fn explain(call: &Call, error: Error) -> Reply {
    if error.kind != ErrorKind::InvalidCode {
        return Err(error);
    }
    Dialog::new(call, text!("This link no longer works"))
        .message(text!("If you have not joined yet, ask whoever invited you for a new link."))
        .link("/", text!("Go to your account"))
        .error(error)
        .render()
}
