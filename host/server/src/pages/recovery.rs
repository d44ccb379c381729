//! The pages behind mailed and printed links. Opening one spends nothing; only its button does (RFC 9110 §9.2.1).

use std::sync::Arc;

use mortise_identity::accounts::LinkPurpose;
use mortise_identity::oauth::Parameters;
use mortise_identity::signin::SignUp;
use mortise_identity::{ErrorKind, Result, text};
use mortise_model::Secret;

use super::{Browser, Dialog};
use crate::http::{Call, Reply, Route, get, post};

pub fn routes() -> Vec<Route> {
    let mut routes = vec![
        get("/forgot-password", "Ask for a reset link", async |call: Arc<Call>, _: Browser| {
            forgot_dialog(&call).render()
        }),
        post("/forgot-password", "Mail a reset link", forgot_password).takes_form("email").naming_an_account(),
        get("/verify-email", "Enter a mailed code", async |call: Arc<Call>, _: Browser| {
            verify_dialog(&call, &call.query_parameters()?).render()
        })
        .query_of("email code"),
        post("/verify-email", "Confirm an address", verify_email).takes_form("email code").naming_an_account(),
        get("/setup", "Create the first admin", async |call: Arc<Call>, _: Browser| {
            setup_dialog(&call, &call.query_parameters()?).await?.render()
        })
        .query_of("token"),
        post("/setup", "Store the first admin", set_up).takes_form("token username email password"),
    ];
    for path in ["/reset-password", "/set-password"] {
        let page = get(path, "Choose a password", async |call: Arc<Call>, _: Browser| {
            password_dialog(&call, &call.query_parameters()?).await?.0.render()
        });
        routes.extend([
            page.query_of("token"),
            post(path, "Store the password", set_password).takes_form("token password"),
        ]);
    }
    routes
}

pub fn secret(form: &Parameters, name: &str) -> Secret {
    form.get(name).unwrap_or_default().to_owned().into()
}

fn forgot_dialog(call: &Call) -> Dialog<'_> {
    Dialog::new(call, text!("Reset your password"))
        .message(text!("Enter your email address, and we will send you a link."))
        .form("/forgot-password", &[], text!("Send the link"))
        .field(("email", "email"), text!("Email"), None)
}

async fn forgot_password(call: Arc<Call>, _: Browser) -> Reply {
    if let Err(error) = call.tenant.forgot_password(call.form()?.get("email").unwrap_or_default(), &call.visitor).await
    {
        return forgot_dialog(&call).error(Some(error)).render();
    }
    Dialog::new(&call, text!("Check your mail"))
        .message(text!("If that address has an account with a password, a link is on its way."))
        .render()
}

fn verify_dialog<'a>(call: &'a Call, given: &Parameters) -> Dialog<'a> {
    Dialog::new(call, text!("Confirm your address"))
        .message(text!("Go on only if you asked for this yourself."))
        .form("/verify-email", &[], text!("Confirm"))
        .field(("email", "email"), text!("Email"), given.get("email"))
        .field(("code", "one-time-code"), text!("Code"), given.get("code"))
}

async fn verify_email(call: Arc<Call>, _: Browser) -> Reply {
    let form = call.form()?;
    match call
        .tenant
        .verify_email(form.get("email").unwrap_or_default(), secret(&form, "code").expose(), false, &call.visitor)
        .await
    {
        Ok(_) => Dialog::new(&call, text!("Your address is confirmed"))
            .message(text!("Go back to the app and sign in."))
            .render(),
        Err(error) => verify_dialog(&call, &Parameters::default()).error(Some(error)).render(),
    }
}

async fn password_dialog<'a>(call: &'a Call, given: &Parameters) -> Result<(Dialog<'a>, LinkPurpose)> {
    let token = given.get("token").unwrap_or_default();
    let (purpose, email) = call.tenant.validate_link(token).await?;
    let dialog = Dialog::new(call, text!("Choose a password"))
        .message(text!("For {email}. A few unrelated words make a good one.", email = email))
        .form(call.head.uri.path(), &[("token", token)], text!("Save the password"))
        .field(("password", "new-password"), text!("New password"), None);
    Ok((dialog, purpose))
}

async fn set_password(call: Arc<Call>, _: Browser) -> Reply {
    let form = call.form()?;
    let (dialog, purpose) = password_dialog(&call, &form).await?;
    match call
        .tenant
        .set_password_by_link(form.require("token")?, purpose, &secret(&form, "password"), &call.visitor)
        .await
    {
        Ok(()) => Dialog::new(&call, text!("Your password is saved")).link("/signin", text!("Sign in")).render(),
        Err(error) if error.kind == ErrorKind::InvalidCode => Err(error),
        Err(error) => dialog.error(Some(error)).render(),
    }
}

async fn setup_dialog<'a>(call: &'a Call, given: &Parameters) -> Result<Dialog<'a>> {
    let token = given.get("token").unwrap_or_default();
    call.tenant.check_setup_token(token).await?;
    Ok(Dialog::new(call, text!("Welcome"))
        .message(text!("Create the first admin. This link works once."))
        .form("/setup", &[("token", token)], text!("Create the admin"))
        .field(("username", "username"), text!("Username"), None)
        .field(("email", "email"), text!("Email"), None)
        .optional()
        .field(("password", "new-password"), text!("Password"), None))
}

async fn set_up(call: Arc<Call>, _: Browser) -> Reply {
    let form = call.form()?;
    let dialog = setup_dialog(&call, &form).await?;
    let [username, email] = ["username", "email"].map(|name| form.get(name).map(str::to_owned));
    let sign_up = SignUp { username, email, display_name: None };
    match call
        .tenant
        .create_first_admin(form.require("token")?, &sign_up, &secret(&form, "password"), &call.visitor)
        .await
    {
        Ok(()) => Dialog::new(&call, text!("The admin is created"))
            .link("/signin?return_to=/console", text!("Sign in"))
            .render(),
        Err(error) => dialog.error(Some(error)).render(),
    }
}
