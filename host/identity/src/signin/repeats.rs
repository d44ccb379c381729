//! Tells the repeat of a form from its first sending, so that a double click or a reload does what one click does.
//!
//! The first request claims the form with a ticket, and leaves a receipt in it. A repeat, on any node, waits for that
//! receipt and answers from it. A receipt holds no secret.

use std::time::Duration;

use mortise_model::{Locale, Span};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::crypto::{digest, encode, sha256};
use crate::messages::Text;
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Error, ErrorKind, Result, Tenant, Visitor};

const RECEIPT_LIFETIME: Span = Span::secs(30);
/// A claim outlasts its request only if the node has died.
const CLAIM_LIFETIME: Span = Span::minutes(1);
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const MAX_POLLS: usize = 200;

/// One form as one browser has sent it. With another nonce or any other value, or from elsewhere, it is another.
pub struct SentForm(String);

impl SentForm {
    /// `body` must hold the form's nonce. That is stored nowhere, so a password in the body cannot be searched for.
    pub fn new(tenant: &Tenant, path: &str, body: &[u8], visitor: &Visitor) -> Option<Self> {
        let browser_key = visitor.browser_keys.first()?;
        let content = encode(sha256(body));
        Some(Self(tenant.pseudonym("sent form", &format!("{content} {path} {browser_key}")).0))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum State<T> {
    Running,
    Done(T),
}

impl<T: Serialize + DeserializeOwned> Ticketed for State<T> {
    const KIND: &'static str = "sent_form";
}

pub enum Sending<T> {
    First(Claim<T>),
    /// With the receipt of the first.
    Repeat(T),
}

/// The right to act on a form. Repeats wait until it is released.
pub struct Claim<T>(Ticket<State<T>>);

/// Claims a form, or else waits for the request that has.
pub async fn claim<T: Serialize + DeserializeOwned>(tenant: &Tenant, form: &SentForm) -> Result<Sending<T>> {
    for _ in 0..MAX_POLLS {
        let found = tickets::find::<State<T>>(tenant, &digest(&form.0)).await?;
        match found.map(|ticket| ticket.value) {
            Some(State::Done(receipt)) => return Ok(Sending::Repeat(receipt)),
            Some(State::Running) => tokio::time::sleep(POLL_INTERVAL).await,
            None => {
                let mut ticket = Ticket::new(&form.0, State::<T>::Running, tenant.now() + CLAIM_LIFETIME);
                let mut tx = tenant.write().await?;
                if tickets::save(tenant, &mut tx, &mut ticket).await? {
                    tx.commit().await?;
                    return Ok(Sending::First(Claim(ticket)));
                }
            }
        }
    }
    Err(Error::busy())
}

impl<T: Serialize + DeserializeOwned> Claim<T> {
    /// Without a receipt, a repeat is handled like a first sending.
    ///
    /// It cannot fail, because the form has been acted on and its sender must hear of that.
    pub async fn release(self, tenant: &Tenant, receipt: Option<T>) {
        if let Err(error) = self.store(tenant, receipt).await {
            tracing::warn!(%error, "a form's receipt was not stored");
        }
    }

    async fn store(self, tenant: &Tenant, receipt: Option<T>) -> Result<()> {
        let mut ticket = self.0;
        let mut tx = tenant.write().await?;
        match receipt {
            Some(receipt) => {
                ticket.value = State::Done(receipt);
                ticket.expires_at = tenant.now() + RECEIPT_LIFETIME;
                tickets::save(tenant, &mut tx, &mut ticket).await?;
            }
            None => {
                tickets::spend(tenant, &mut tx, &ticket).await?;
            }
        }
        Ok(tx.commit().await?)
    }
}

/// An error in a receipt, in the words in which it was shown.
#[derive(Serialize, Deserialize)]
pub struct Refusal {
    kind: ErrorKind,
    text: String,
    fields: Vec<(String, String)>,
}

impl Refusal {
    /// None if the same form may succeed at the next try.
    pub(crate) fn of(tenant: &Tenant, error: &Error, locale: Locale) -> Option<Self> {
        if error.is_transient() {
            return None;
        }
        let fields = error.fields.iter().map(|(name, problem)| (name.clone(), tenant.say(locale, problem))).collect();
        Some(Self { kind: error.kind, text: tenant.say(locale, &error.text), fields })
    }

    pub(crate) fn into_error(self) -> Error {
        let fields = self.fields.into_iter().map(|(name, problem)| (name, Text::from(problem))).collect();
        Error { fields, ..self.kind.because(self.text) }
    }
}

/// Does the work of a form that hands nothing out. A repeat gets the first result, and the work is not done again.
pub async fn once(
    tenant: &Tenant,
    form: Option<SentForm>,
    locale: Locale,
    work: impl Future<Output = Result<()>>,
) -> Result<()> {
    let Some(form) = form else { return work.await };
    let first = match claim::<Result<(), Refusal>>(tenant, &form).await? {
        Sending::First(first) => first,
        Sending::Repeat(receipt) => return receipt.map_err(Refusal::into_error),
    };

    let result = work.await;
    let receipt = match &result {
        Ok(()) => Some(Ok(())),
        Err(error) => Refusal::of(tenant, error, locale).map(Err),
    };
    first.release(tenant, receipt).await;
    result
}
