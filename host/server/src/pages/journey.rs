//! What the pages of one sign-in hand to each other: the request that it is for, and its language. So each of them,
//! an error page too, can lead on to the app or back to it.

use axum::response::Response;
use mortise_identity::crypto::random_token;
use mortise_identity::messages::Text;
use mortise_identity::oauth::{Challenge, SignInRequest};
use mortise_identity::{Result, Visitor, text};
use mortise_model::{Client, Locale, Span};

use super::dialog::{Dialog, FormView};
use super::forms::NONCE;
use crate::doors::gropius;
use crate::http::Call;
use crate::http::cookies::Kind;
use crate::http::reply::with_query;

/// In a form or in a query.
pub const REQUEST_FIELD: &str = "mortise_request";
const LOCALES_FIELD: &str = "ui_locales";
/// Proxies refuse long URLs and long headers. A longer request travels only in forms.
const MAX_REQUEST_BYTES_IN_URL: usize = 2500;

#[derive(Default)]
pub struct Journey {
    pub request: Option<SignInRequest>,
    /// The same request, as the pages carry it.
    pub sealed: Option<String>,
    /// The language that the app has asked for.
    pub asked_locale: Option<Locale>,
}

impl Journey {
    /// The one that a request's form or query carries. A provider's callback has it in a cookie.
    pub fn of(call: &Call) -> Self {
        if call.head.uri.path().ends_with("/callback") {
            return Self::open(call, Kind::SignInRequest.find(&call.tenant, &call.head.headers), None);
        }

        let given = if call.head.method.is_safe() { call.query_parameters() } else { call.form() };
        let given = given.unwrap_or_default();
        let locale = given.get(LOCALES_FIELD).and_then(|tags| call.tenant.language_among(tags.split(' ')));
        Self::open(call, given.get(REQUEST_FIELD), locale)
    }

    /// A request that is not this browser's is left out.
    pub fn open(call: &Call, sealed: Option<&str>, locale: Option<Locale>) -> Self {
        if let Some(sealed) = sealed
            && let Some(request) = SignInRequest::open(&call.tenant, sealed, &call.visitor)
        {
            let asked_locale = request.plan().options.locale;
            return Self { request: Some(request), sealed: Some(sealed.to_owned()), asked_locale };
        }
        Self { asked_locale: locale, ..Self::default() }
    }

    pub fn of_challenge(call: &Call, visitor: &Visitor, challenge: &Challenge) -> Result<Self> {
        let request = SignInRequest::of(&call.tenant, challenge);
        let sealed = match &request {
            Some(request) => Some(request.seal(&call.tenant, visitor)?),
            None => None,
        };
        Ok(Self { request, sealed, asked_locale: challenge.plan.options.locale })
    }

    pub fn locale(&self, call: &Call) -> Locale {
        self.asked_locale.unwrap_or(call.visitor.locale)
    }

    pub fn dialog<'a>(&self, call: &'a Call, title: Text) -> Dialog<'a> {
        let locale = self.locale(call);
        Dialog::in_language(call, locale, call.tenant.say(locale, &title))
    }

    /// Whether a link can lead to the same request.
    pub fn fits_in_url(&self) -> bool {
        self.sealed.as_ref().is_some_and(|sealed| sealed.len() <= MAX_REQUEST_BYTES_IN_URL)
    }

    /// A path, which may have a query, with the journey added.
    pub fn url(&self, path: &str) -> String {
        match &self.sealed {
            Some(sealed) if self.fits_in_url() => with_query(path, [(REQUEST_FIELD, sealed)]),
            _ => with_query(path, self.asked_locale.as_ref().map(|locale| (LOCALES_FIELD, locale.tag()))),
        }
    }

    /// Gives a form the request, and a nonce of its own.
    pub fn carry_in(&self, form: FormView) -> Result<FormView> {
        let form = form.hidden(NONCE, &random_token()?);
        match &self.sealed {
            Some(sealed) => Ok(form.hidden(REQUEST_FIELD, sealed)),
            None => Ok(form),
        }
    }

    /// The same for a dialog's form that is no step of an attempt, and so has to carry the language too.
    pub fn carry_in_dialog<'a>(&self, mut dialog: Dialog<'a>) -> Result<Dialog<'a>> {
        let Some(mut form) = dialog.form.take() else { return Ok(dialog) };
        if let Some(locale) = self.asked_locale {
            form = form.hidden(LOCALES_FIELD, locale.tag());
        }
        dialog.form = Some(self.carry_in(form)?);
        Ok(dialog)
    }

    /// Keeps the request while the browser is at a provider, from where it may return too late, or twice.
    pub fn carry_in_cookie(&self, call: &Call, response: &mut Response) -> Result<()> {
        let until_browser_closes = None;
        match &self.sealed {
            Some(sealed) if self.fits_in_url() => {
                Kind::SignInRequest.set(&call.tenant, response, sealed, until_browser_closes)
            }
            _ => Kind::SignInRequest.clear(&call.tenant, response),
        }
    }

    /// Hands the language on to the account's pages, for as long as the new session lasts.
    pub fn keep_language(&self, call: &Call, response: &mut Response, lifetime: Span) -> Result<()> {
        match self.asked_locale {
            Some(locale) => Kind::Language.set(&call.tenant, response, locale.tag(), Some(lifetime)),
            None => Kind::Language.clear_if_sent(&call.tenant, &call.head.headers, response),
        }
    }

    /// Adds the link that gives up and tells the app so, if an app is waiting.
    pub fn link_back_to_app<'a>(&self, call: &Call, dialog: Dialog<'a>) -> Dialog<'a> {
        let Some(request) = &self.request else { return dialog };
        let Some(client) = request.waiting_client(&call.tenant) else { return dialog };
        let cannot_be_told = client.redirect_uris.iter().any(|uri| gropius::pages::cannot_show_errors(call, uri));
        if cannot_be_told || !self.fits_in_url() {
            return dialog;
        }

        let label = if client.id == Client::APP {
            text!("Back to the app")
        } else {
            text!("Back to {client}", client = client.display_name())
        };
        dialog.link(&self.url("/signin?cancel=1"), label)
    }
}
