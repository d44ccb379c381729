//! The template environment, and the headers that every page is sent with.

use std::path::Path;
use std::sync::Arc;

use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_FRAME_OPTIONS};
use axum::response::IntoResponse;
use minijinja::value::{Kwargs, Serde};
use minijinja::{Environment, State, UndefinedBehavior, Value};
use mortise_identity::messages::fill;
use mortise_identity::{Core, Error};
use mortise_model::Locale;
use serde::Serialize;
use serde_json::json;

use super::{assets, brand, console, filters, overrides};
use crate::http::{Call, Reply};

/// It has no `form-action`, because Chrome applies that to the redirects after a form, and would block the one back to
/// the client.
const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'";

macro_rules! embedded {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("templates/", $name)))),*] };
}

const TEMPLATES: [(&str, &str); 5] =
    embedded!["layout.html", "fields.html", "dialog.html", "account.html", "workbench.html"];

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
        environment.add_filter("when", filters::when);
        environment.add_function("t", move |state: &State, english: &str, arguments: Kwargs| {
            translate(&core, state, english, &arguments)
        });

        Ok(Self { environment, assets_version: assets::version(), custom_style })
    }
}

/// The templates' function `t`: a message in the page's language, with its arguments filled in.
fn translate(
    core: &Core,
    state: &State<'_, '_>,
    english: &str,
    arguments: &Kwargs,
) -> Result<String, minijinja::Error> {
    let locale = state.lookup("lang").and_then(|lang| Locale::of_tag(lang.as_str()?)).unwrap_or_default();
    let mut values = Vec::new();
    for name in arguments.args() {
        values.push((name, arguments.get::<Value>(name)?.to_string()));
    }
    Ok(fill(core.messages.translate(locale, english), &values))
}

/// Every value is escaped, unless it is a macro's own markup. Unlike the default, this leaves `/` readable.
fn escape(output: &mut minijinja::Output<'_>, _: &mut State<'_, '_>, value: &Value) -> Result<(), minijinja::Error> {
    let mut text = if value.is_none() { String::new() } else { value.to_string() };
    if !value.is_safe() {
        for (special, entity) in [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;"), ("'", "&#39;")] {
            text = text.replace(special, entity);
        }
    }
    Ok(output.write_str(&text)?)
}

pub fn render(call: &Call, template: &str, locale: Locale, page: impl Serialize) -> Reply {
    let Templates { environment, assets_version, .. } = &call.app.templates;
    let context = json!({
        "lang": locale,
        "base": call.tenant.base_path(),
        "product": call.tenant.settings().name,
        "assets_version": assets_version,
        "brand": brand::links(call),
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
