//! The replies that take a browser back to a SAML app.

use mortise_identity::assertions::Answer;
use mortise_identity::{Result, oauth};
use mortise_saml::{Form, Logout, LogoutReply, SIGN_OUT_PATH};

use super::parking::TOKEN_PREFIX;
use super::{Dialog, front_channel};
use crate::http::cookies::Kind;
use crate::http::reply::redirect;
use crate::http::{Call, Reply};

pub(super) fn respond_to_answer(call: &Call, answer: &Answer) -> Reply {
    post(call, mortise_saml::response_form(&call.tenant, answer)?)
}

fn post(call: &Call, form: Form) -> Reply {
    Dialog::auto_submitting(call, form.url, form.fields).render()
}

/// `posted` is the form that the request came in, if it came in one.
pub async fn respond_to_saml_logout(call: &Call, logout: Logout, posted: Option<&[u8]>) -> Reply {
    // It asks a person who is signed in, and tells any other that they are not.
    let sign_out_page = format!("{}/signout", call.tenant.base_path());
    let Logout::Done { frames, browser_stays_signed_in, reply } = logout else {
        return redirect(call, &sign_out_page);
    };

    let mut response = match reply {
        Some(LogoutReply::Redirect(url)) => front_channel::leave_for(call, &frames, &url)?,
        Some(LogoutReply::Post(form)) if frames.is_empty() => post(call, form)?,
        // The page with the frames can lead on only by a GET. The same request then ends nothing, and is answered.
        Some(LogoutReply::Post(_)) => {
            let again = same_request(call, posted).await?;
            front_channel::leave_for(call, &frames, &again)?
        }
        None => front_channel::leave_for(call, &frames, &sign_out_page)?,
    };
    if !browser_stays_signed_in {
        Kind::Session.clear(&call.tenant, &mut response)?;
        Kind::Language.clear_if_sent(&call.tenant, &call.head.headers, &mut response)?;
    }
    Ok(response)
}

async fn same_request(call: &Call, posted: Option<&[u8]>) -> Result<String> {
    let query = match posted {
        Some(body) => {
            let token = oauth::park_request(&call.tenant, body).await?;
            format!("{TOKEN_PREFIX}{token}")
        }
        None => call.raw_query().to_owned(),
    };
    Ok(format!("{}{SIGN_OUT_PATH}?{query}", call.tenant.base_path()))
}
