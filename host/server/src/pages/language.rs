//! The templates' function and filters that speak the page's language.

use std::collections::BTreeMap;
use std::sync::Arc;

use minijinja::value::Kwargs;
use minijinja::{Environment, Error, State, Value};
use mortise_identity::messages::{PROVIDER, Translator};
use mortise_identity::signin::describe_scope;
use mortise_identity::{Core, Tenant};
use mortise_model::html::escaped;
use mortise_model::{Locale, TenantId};

/// They read `lang`, `tenant_id` and `provider_names` from the page's context.
pub fn add_to(environment: &mut Environment<'static>, core: Arc<Core>) {
    let for_scopes = core.clone();
    environment.add_filter("in_words", move |state: &State, scopes: Vec<String>| {
        scopes_in_words(&translator(&for_scopes, state), &scopes)
    });
    environment.add_filter("provider", |state: &State, name: String| provider_name(state, &name));
    environment.add_function("t", move |state: &State, english: &str, arguments: Kwargs| {
        translate(&core, state, english, &arguments)
    });
}

/// What people call each provider, by the name that pages are given for it.
pub fn provider_names(tenant: &Tenant, locale: Locale) -> BTreeMap<&str, String> {
    let names = tenant.setup.instances.values().map(|instance| instance.display_name());
    names.map(|name| (name, tenant.provider_name(locale, name))).collect()
}

fn translator<'a>(core: &'a Core, state: &State<'_, '_>) -> Translator<'a> {
    let locale = state.lookup("lang").and_then(|lang| Locale::of_tag(lang.as_str()?)).unwrap_or_default();
    let tenant = state.lookup("tenant_id").and_then(|id| id.as_str().map(TenantId::from)).unwrap_or_default();
    core.messages.translator(&tenant, locale)
}

/// The function `t`: a text in the page's language, with its arguments filled in.
fn translate(core: &Core, state: &State<'_, '_>, english: &str, arguments: &Kwargs) -> Result<Value, Error> {
    let translator = translator(core, state);
    let wording = translator.wording(english);

    let mut values = Vec::new();
    for name in arguments.args() {
        let mut value = arguments.get::<Value>(name)?;
        if name == PROVIDER && !value.is_safe() {
            value = Value::from(provider_name(state, &value.to_string()));
        }
        values.push((name, value));
    }

    if !values.iter().any(|(_, value)| value.is_safe()) {
        let texts: Vec<_> = values.iter().map(|(name, value)| (*name, value.to_string())).collect();
        return Ok(Value::from(translator.fill_in(wording, &texts)));
    }

    // An argument is markup, such as a `<time>`, so the result is too. All else in it is escaped here.
    let markup: Vec<_> = values.iter().map(|(name, value)| (*name, as_markup(value))).collect();
    Ok(Value::from_safe_string(translator.fill_in(&escaped(wording), &markup)))
}

fn as_markup(value: &Value) -> String {
    let text = value.to_string();
    if value.is_safe() { text } else { escaped(&text) }
}

fn provider_name(state: &State<'_, '_>, name: &str) -> String {
    let readable = state.lookup("provider_names").and_then(|names| names.get_attr(name).ok());
    readable.as_ref().and_then(|value| value.as_str()).unwrap_or(name).to_owned()
}

fn scopes_in_words(translator: &Translator<'_>, scopes: &[String]) -> String {
    let mut abilities = Vec::new();
    for scope in scopes {
        let ability = translator.say(&describe_scope(scope));
        if !abilities.contains(&ability) {
            abilities.push(ability);
        }
    }
    abilities.join(" · ")
}
