use std::path::Path;
use std::sync::Arc;

use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_FRAME_OPTIONS};
use axum::response::IntoResponse;
use minijinja::value::{Kwargs, Serde};
use minijinja::{Environment, State, UndefinedBehavior, Value};
use mortise_identity::messages::{Locale, fill};
use mortise_identity::{Core, Error};
use serde::Serialize;
use serde_json::json;

use super::{assets, brand, console, filters, overrides};
use crate::http::{Call, Reply};

/// There is no `form-action`: Chrome applies it to the redirects after a form, and so to the way back to the client.
const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'";

macro_rules! embedded {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("templates/", $name)))),*] };
}

pub struct Templates {
    environment: Environment<'static>,
    assets_version: String,
    /// The operator's style sheet, if there is one.
    pub(super) custom_style: String,
}

impl Templates {
    pub fn new(core: Arc<Core>, folder: Option<&Path>) -> anyhow::Result<Self> {
        let mut environment = Environment::new();
        environment.set_undefined_behavior(UndefinedBehavior::SemiStrict);
        environment.set_auto_escape_callback(|_| minijinja::AutoEscape::Html);
        environment.set_formatter(escape);
        let own = embedded!["layout.html", "fields.html", "dialog.html", "account.html", "workbench.html"];
        for &(name, source) in own.iter().chain(console::TEMPLATES) {
            environment.add_template(name, source)?;
            // For an operator's template to extend.
            if folder.is_some() {
                environment.add_template_owned(format!("built-in/{name}"), source)?;
            }
        }
        let custom_style = folder.map(|folder| overrides::load_pages(folder, &mut environment)).transpose()?;
        environment.add_filter("browser", filters::browser);
        environment.add_filter("encoded", filters::encoded);
        environment.add_filter("grouped", filters::grouped);
        environment.add_function("t", move |state: &State, english: &str, arguments: Kwargs| {
            let locale = state.lookup("lang").and_then(|lang| Locale::of_tag(lang.as_str()?)).unwrap_or_default();
            let arguments = arguments.args().map(|name| Ok((name, arguments.get::<Value>(name)?.to_string())));
            Ok::<_, minijinja::Error>(fill(
                core.messages.translate(locale, english),
                &arguments.collect::<Result<Vec<_>, minijinja::Error>>()?,
            ))
        });
        // Only the minute, and in UTC: the server does not know the reader's zone.
        environment.add_filter("when", |time: &str| time.get(..16).unwrap_or(time).replace('T', " ") + " UTC");
        Ok(Self { environment, assets_version: assets::version(), custom_style: custom_style.unwrap_or_default() })
    }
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
    let html = environment.get_template(template).and_then(|template| template.render(Value::from(Serde(&context))));
    let headers = [
        (CONTENT_TYPE, "text/html; charset=utf-8"),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_FRAME_OPTIONS, "DENY"),
        // `no-referrer` would also blank the `Origin` of the page's own forms.
        (REFERRER_POLICY, "same-origin"),
    ];
    Ok((headers, html.map_err(|error| Error::internal(format!("{error:#}")))?).into_response())
}
