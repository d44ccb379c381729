//! The pages behind mailed and printed links. Opening a link does not spend it; only submitting its form does
//! (RFC 9110 §9.2.1).

use std::sync::Arc;

use mortise_admin::first_admin;
use mortise_identity::messages::Text;
use mortise_identity::oauth::{OAuthCompletion, Parameters};
use mortise_identity::signin::{self, AfterVerification, SignUp};
use mortise_identity::{ErrorKind, account, text};

use super::dialog::{Dialog, Field};
use super::{Browser, secret_field};
use crate::http::{Call, Reply, Route, get, post};

pub fn routes() -> Vec<Route> {
    let mut routes = vec![
        get("/forgot-password", "Ask for a reset link", forgot_password_page),
        post("/forgot-password", "Mail a reset link", forgot_password).takes_form("email").naming_an_account(),
        get("/verify-email", "Enter a mailed code", verify_email_page).query_of("email code"),
        post("/verify-email", "Confirm an address", verify_email).takes_form("email code").naming_an_account(),
        get("/setup", "Create the first admin", setup_page).query_of("token"),
        post("/setup", "Store the first admin", create_first_admin).takes_form("token username email password"),
    ];
    for path in ["/reset-password", "/set-password"] {
        routes.push(get(path, "Choose a password", set_password_page).query_of("token"));
        routes.push(post(path, "Store the password", set_password).takes_form("token password"));
    }
    routes
}

fn email_field() -> Field {
    Field::new("email", "email", text!("Email"))
}

fn new_password_field(label: Text) -> Field {
    Field::new("password", "new-password", label)
}

async fn forgot_password_page(call: Arc<Call>, _: Browser) -> Reply {
    forgot_password_dialog(&call).render()
}

async fn forgot_password(call: Arc<Call>, _: Browser) -> Reply {
    let form = call.form()?;
    let email = form.get("email").unwrap_or_default();

    match account::forgot_password(&call.tenant, email, &call.visitor).await {
        Ok(()) => Dialog::new(&call, text!("Check your mail"))
            .message(text!("If that address has an account with a password, a link is on its way."))
            .render(),
        Err(error) => forgot_password_dialog(&call).error(error).render(),
    }
}

fn forgot_password_dialog(call: &Call) -> Dialog<'_> {
    Dialog::new(call, text!("Reset your password"))
        .message(text!("Enter your email address, and we will send you a link."))
        .form("/forgot-password", &[], text!("Send the link"))
        .field(email_field())
}

async fn verify_email_page(call: Arc<Call>, _: Browser) -> Reply {
    verify_email_dialog(&call, &call.query_parameters()?).render()
}

async fn verify_email(call: Arc<Call>, _: Browser) -> Reply {
    let form = call.form()?;
    let email = form.get("email").unwrap_or_default();
    let code = form.get("code").unwrap_or_default();

    match signin::verify_email::<OAuthCompletion>(&call.tenant, email, code, AfterVerification::Stop, &call.visitor)
        .await
    {
        Ok(_) => Dialog::new(&call, text!("Your address is confirmed"))
            .message(text!("Go back to the app and sign in."))
            .render(),
        Err(error) => verify_email_dialog(&call, &Parameters::default()).error(error).render(),
    }
}

fn verify_email_dialog<'a>(call: &'a Call, given: &Parameters) -> Dialog<'a> {
    Dialog::new(call, text!("Confirm your address"))
        .message(text!("Go on only if you asked for this yourself."))
        .form("/verify-email", &[], text!("Confirm"))
        .field(email_field().value(given.get("email")))
        .field(Field::new("code", "one-time-code", text!("Code")).value(given.get("code")))
}

async fn set_password_page(call: Arc<Call>, _: Browser) -> Reply {
    let query = call.query_parameters()?;
    let token = query.get("token").unwrap_or_default();
    let (_, email) = account::validate_link(&call.tenant, token).await?;
    set_password_dialog(&call, token, &email).render()
}

async fn set_password(call: Arc<Call>, _: Browser) -> Reply {
    let form = call.form()?;
    let token = form.get("token").unwrap_or_default();
    let (purpose, email) = account::validate_link(&call.tenant, token).await?;

    let password = secret_field(&form, "password");
    match account::set_password_by_link(&call.tenant, token, purpose, &password, &call.visitor).await {
        Ok(()) => Dialog::new(&call, text!("Your password is saved")).link("/signin", text!("Sign in")).render(),
        // The link was spent or has expired in the meantime, so its form is of no use.
        Err(error) if error.kind == ErrorKind::InvalidCode => Err(error),
        Err(error) => set_password_dialog(&call, token, &email).error(error).render(),
    }
}

fn set_password_dialog<'a>(call: &'a Call, token: &str, email: &str) -> Dialog<'a> {
    Dialog::new(call, text!("Choose a password"))
        .message(text!("For {email}. A few unrelated words make a good one.", email = email))
        .form(call.head.uri.path(), &[("token", token)], text!("Save the password"))
        .field(new_password_field(text!("New password")))
}

async fn setup_page(call: Arc<Call>, _: Browser) -> Reply {
    let query = call.query_parameters()?;
    let token = query.get("token").unwrap_or_default();
    first_admin::check_setup_token(&call.tenant, token).await?;
    setup_dialog(&call, token).render()
}

async fn create_first_admin(call: Arc<Call>, _: Browser) -> Reply {
    let form = call.form()?;
    let token = form.get("token").unwrap_or_default();
    first_admin::check_setup_token(&call.tenant, token).await?;

    let sign_up = SignUp {
        username: form.get("username").map(str::to_owned),
        email: form.get("email").map(str::to_owned),
        display_name: None,
    };
    let password = secret_field(&form, "password");
    match first_admin::create_first_admin(&call.tenant, token, &sign_up, &password, &call.visitor).await {
        Ok(()) => Dialog::new(&call, text!("The admin is created"))
            .link("/signin?return_to=/console", text!("Sign in"))
            .render(),
        Err(error) => setup_dialog(&call, token).error(error).render(),
    }
}

fn setup_dialog<'a>(call: &'a Call, token: &str) -> Dialog<'a> {
    Dialog::new(call, text!("Welcome"))
        .message(text!("Create the first admin. This link works once."))
        .form("/setup", &[("token", token)], text!("Create the admin"))
        .field(Field::new("username", "username", text!("Username")))
        .field(email_field().optional())
        .field(new_password_field(text!("Password")))
}
