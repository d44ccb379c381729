//! What the pages show for Gropius: the errors that its front end cannot show, and its backend's legal information.

use std::sync::Arc;
use std::time::Duration;

use mortise_identity::oauth::AuthorizationResponse;
use mortise_identity::{Error, ErrorKind, text};
use mortise_model::origin;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::front_end::{self, Enabled};
use super::{backend, settings};
use crate::http::{Call, Reply, no_such_route};
use crate::pages::Dialog;

/// How long a page waits for legal information that is not cached. After that it is shown without.
const LEGAL_WAIT: Duration = Duration::from_millis(500);

/// Whether an error that is sent to this address would leave the person at a blank page.
pub fn cannot_show_errors(call: &Call, redirect_uri: &str) -> bool {
    front_end::client(call).is_some_and(|client| client.allows_redirect(redirect_uri))
}

/// The page that stands in for an error response to the front end. None for any other response.
pub fn refusal(call: &Call, response: &AuthorizationResponse) -> Option<Reply> {
    let (_, description) = response.parameters.iter().find(|(name, _)| name == "error_description")?;
    if !cannot_show_errors(call, &response.redirect_uri) {
        return None;
    }

    // The answer to a form that is sent again has only what was stored of the error.
    let error: Error = match &response.cause {
        Some(cause) => cause.as_ref().clone(),
        None => ErrorKind::AccessDenied.because(description.clone()),
    };
    let mut dialog = with_way_back(call, Dialog::new(call, text!("That did not work")).error(error));
    // With this session, another try would end here again.
    if call.visitor.session_cookie.is_some() {
        dialog = dialog.link("/signout", text!("Sign out"));
    }
    Some(dialog.render())
}

/// Links to the front end's start page, which begins a sign-in if it needs one.
fn with_way_back<'a>(call: &Call, dialog: Dialog<'a>) -> Dialog<'a> {
    let Some(client) = front_end::client(call) else { return dialog };
    let Some(home) = client.redirect_uris.first().and_then(|uri| origin::of(uri)) else { return dialog };
    dialog.link_to_site(format!("{home}/"), text!("Back to {client}", client = client.display_name()))
}

/// Gives the request's page a link to each legal text. A backend that is away only costs the links.
pub async fn add_legal_links(call: &Call) {
    // The authorization endpoint nearly always redirects, at each load of the front end.
    if call.head.uri.path().starts_with("/oauth/") || settings(call).is_err() {
        return;
    }

    // In a task of its own, so that a slow answer still fills the cache.
    let tenant = call.tenant.clone();
    let reading = tokio::spawn(async move { backend::legal_information(&tenant).await });
    let Ok(Ok(Ok(texts))) = tokio::time::timeout(LEGAL_WAIT, reading).await else { return };

    let mut links = Vec::new();
    for legal in texts.iter() {
        let id = utf8_percent_encode(&legal.id, NON_ALPHANUMERIC);
        links.push((format!("{}/flow/legal-information/{id}", call.tenant.base_path()), legal.label.clone()));
    }
    call.footer_links.get_or_init(|| links);
}

pub(super) async fn legal_text(call: Arc<Call>, _: Enabled) -> Reply {
    let texts = backend::legal_information(&call.tenant).await?;
    let legal = texts.iter().find(|legal| legal.id == call.at("id")).ok_or_else(no_such_route)?;

    let mut dialog = Dialog::in_language(&call, call.visitor.locale, legal.label.clone());
    dialog.document = Some(legal.text.clone());
    with_way_back(&call, dialog).render()
}
