//! The pages for people: rendered here, embedded in the binary, and usable without JavaScript.

mod account;
mod assets;
mod brand;
mod browser;
mod challenge;
mod console;
mod dialog;
mod filters;
mod forms;
mod front_channel;
mod invitation;
mod journey;
mod known_login;
mod language;
mod markdown;
mod no_access;
mod organization;
mod overrides;
mod parking;
mod provider_hint;
mod recovery;
mod saml;
mod session;
mod sign_in;
mod sign_out;
mod templates;
mod workbench;

use axum::response::Response;
pub use browser::Browser;
pub use console::fallback as console_fallback;
pub use console::trial_url;
pub use dialog::Dialog;
pub use forms::{Action, declared_actions};
use journey::Journey;
use mortise_identity::oauth::Parameters;
use mortise_identity::{Error, text};
use mortise_model::{Invalid, Secret};
pub use overrides::{load_languages, load_mails};
pub use parking::{bounce, parked_body, query_before_parking, redirect_to_parked};
pub use provider_hint::follow_provider_hint;
pub use saml::respond_to_saml_logout;
pub use sign_out::log_out;
pub use templates::Templates;
pub use workbench::{Journal, door as workbench_door};

use crate::http::{Call, Cors, Door, ErrorShape, Reply, status_of, with_headers};

pub fn door() -> Door {
    let routes = [
        sign_in::routes(),
        sign_out::routes(),
        no_access::routes(),
        recovery::routes(),
        invitation::routes(),
        account::routes(),
        organization::routes(),
        console::routes(),
        assets::routes(),
        brand::routes(),
    ];
    Door { name: "Pages", errors: ErrorShape::Page, cors: Cors::None, routes: routes.into_iter().flatten().collect() }
}

pub fn error_page(call: &Call, error: &Error) -> Reply {
    let journey = Journey::of(call);
    let mut dialog = journey.dialog(call, text!("That did not work")).alert(&error.text);
    if journey.fits_in_url() {
        dialog = dialog.link(&journey.url("/signin"), text!("Start the sign-in again")).address(journey.url("/signin"));
    }
    dialog = journey.link_back_to_app(call, dialog);

    let mut response = dialog.link("/", text!("Go to your account")).render()?;
    *response.status_mut() = status_of(error.kind);
    Ok(response)
}

/// Gives a page that shows an error that error's status and headers.
fn with_error_status(mut response: Response, error: &Error) -> Response {
    *response.status_mut() = status_of(error.kind);
    with_headers(response, error)
}

/// A password from a form. One that is absent is empty.
fn secret_field(form: &Parameters, name: &str) -> Secret {
    Secret::from(form.get(name).unwrap_or_default().to_owned())
}

fn unknown_action() -> Error {
    Invalid::new("action", "is not known").into()
}
