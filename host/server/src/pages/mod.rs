//! The pages for people: rendered here, embedded in the binary, and usable without JavaScript.

mod account;
mod assets;
mod brand;
mod browser;
mod console;
mod dialog;
mod filters;
mod overrides;
mod recovery;
mod sign_in;
mod sign_out;
mod templates;
mod workbench;

pub use browser::{Browser, bounce, parked_body, query_before_parking};
use dialog::Dialog;
use mortise_identity::{Error, text};
pub use overrides::load_mails;
pub use sign_out::log_out;
pub use templates::Templates;
pub use workbench::{Journal, door as workbench_door};

use crate::http::{Call, Cors, Door, ErrorShape, Reply, status_of};

pub fn door() -> Door {
    let routes = [
        sign_in::routes(),
        sign_out::routes(),
        recovery::routes(),
        account::routes(),
        console::routes(),
        assets::routes(),
        brand::routes(),
    ];
    Door { name: "Pages", errors: ErrorShape::Page, cors: Cors::None, routes: routes.into_iter().flatten().collect() }
}

pub fn error_page(call: &Call, error: &Error) -> Reply {
    let mut response = Dialog::new(call, text!("That did not work"))
        .alert(&error.text)
        .link("/", text!("Go to your account"))
        .render()?;
    *response.status_mut() = status_of(error.kind);
    Ok(response)
}
