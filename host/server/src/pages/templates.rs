//! The template environment, and the headers that every page is sent with.

use std::path::Path;
use std::sync::Arc;

use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_FRAME_OPTIONS};
use axum::response::IntoResponse;
use minijinja::value::Serde;
use minijinja::{Environment, State, UndefinedBehavior, Value};
use mortise_identity::{Core, Error};
use mortise_model::Locale;
use mortise_model::html::escaped;
use serde::Serialize;
use serde_json::json;

use super::{assets, brand, console, filters, language, markdown, overrides};
use crate::http::{Call, Reply};

/// It has no `form-action`, because Chrome applies that to the redirects after a form, and would block the one back to
/// the client.
pub(super) const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'";

macro_rules! embedded {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("templates/", $name)))),*] };
}

const TEMPLATES: [(&str, &str); 16] = embedded![
    "layout.html",
    "fields.html",
    "dialog.html",
    "signed-out.html",
    "account.html",
    "apps.html",
    "organization.html",
    "organization-frame.html",
    "organization-parts.html",
    "organization-members.html",
    "organization-domains.html",
    "organization-providers.html",
    "organization-new-provider.html",
    "organization-provider.html",
    "organization-scim.html",
    "workbench.html"
];

pub struct Templates {
    environment: Environment<'static>,
    assets_version: String,
    /// The operator's style sheet. Empty if there is none.
    pub(super) custom_style: String,
}

impl Templates {
    pub fn new(core: Arc<Core>, folder: Option<&Path>) -> anyhow::Result<Self> {
        let mut environment = Environment::new();
        environment.set_undefined_behavior(UndefinedBehavior::SemiStrict);
        environment.set_auto_escape_callback(|_| minijinja::AutoEscape::Html);
        environment.set_formatter(escape);

        for &(name, source) in TEMPLATES.iter().chain(console::TEMPLATES) {
            environment.add_template(name, source)?;
            // The original stays available under a second name, so that an operator's template can extend it.
            if folder.is_some() {
                environment.add_template_owned(format!("built-in/{name}"), source)?;
            }
        }
        let custom_style = match folder {
            Some(folder) => overrides::load_pages(folder, &mut environment)?,
            None => String::new(),
        };

        environment.add_filter("browser", filters::browser);
        environment.add_filter("encoded", filters::encoded);
        environment.add_filter("grouped", filters::grouped);
        environment.add_filter("markdown", markdown::markdown);
        environment.add_filter("prose", filters::prose);
        environment.add_filter("when", filters::when);
        environment.add_filter("time", filters::time);
        language::add_to(&mut environment, core);

        Ok(Self { environment, assets_version: assets::version(), custom_style })
    }
}

/// Every value is escaped, unless it is a macro's own markup.
fn escape(output: &mut minijinja::Output<'_>, _: &mut State<'_, '_>, value: &Value) -> Result<(), minijinja::Error> {
    let mut text = if value.is_none() { String::new() } else { value.to_string() };
    if !value.is_safe() {
        text = escaped(&text);
    }
    Ok(output.write_str(&text)?)
}

/// The path and query at which a GET shows the page that a form was sent to, where that is the form's own target.
fn own_address(call: &Call) -> Option<&str> {
    let address = call.head.uri.path_and_query()?.as_str();
    let pages = ["/account", "/console", "/device", "/signout"];
    pages.iter().any(|page| address.starts_with(page)).then_some(address)
}

pub fn render(call: &Call, template: &str, locale: Locale, page: impl Serialize) -> Reply {
    let Templates { environment, assets_version, .. } = &call.app.templates;
    let locale = call.tenant.translator(locale).locale();
    let direction = if locale.is_right_to_left() { "rtl" } else { "ltr" };
    let context = json!({
        "lang": locale,
        "dir": direction,
        "tenant_id": call.tenant.id(),
        "provider_names": language::provider_names(&call.tenant, locale),
        "base": call.tenant.base_path(),
        "product": call.tenant.settings().name,
        "assets_version": assets_version,
        "brand": brand::links(call),
        "own_address": own_address(call),
        "answers_form": !call.head.method.is_safe(),
        "page": page,
    });
    let html = environment
        .get_template(template)
        .and_then(|template| template.render(Value::from(Serde(&context))))
        .map_err(|error| Error::internal(format!("{error:#}")))?;

    let headers = [
        (CONTENT_TYPE, "text/html; charset=utf-8"),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_FRAME_OPTIONS, "DENY"),
        // `no-referrer` would also blank the `Origin` of the page's own forms.
        (REFERRER_POLICY, "same-origin"),
    ];
    Ok((headers, html).into_response())
}
