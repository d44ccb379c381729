//! The `multipart/form-data` body (RFC 7578) of a route that takes a plugin.

use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::header::CONTENT_TYPE;
use mortise_admin::Admin;
use mortise_identity::plugin_uploads::PluginPackage;
use mortise_identity::{Error, ErrorKind, Result, callers};
use mortise_model::Invalid;
use mortise_sandbox::{Limits, LoadError};
use multer::{Constraints, Multipart, SizeLimit};

use super::Call;
use super::call::{BODY_TIMEOUT, MAX_BODY_BYTES, check_field};
use super::guards::Guard;

pub(super) const MEDIA_TYPE: &str = "multipart/form-data";
/// The one field that is not text.
const FILE: &str = "file";
const LARGE_BODY_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(super) struct PluginUpload {
    file: Bytes,
    pub(super) fields: Vec<(String, String)>,
}

impl Call {
    /// The plugin in the field `file`, with the field `signature`.
    pub fn plugin_package(&self) -> Result<PluginPackage> {
        let Some(upload) = &self.plugin_upload else {
            return Err(
                ErrorKind::UnsupportedMediaType.because(format!("The body must be of the type `{MEDIA_TYPE}`."))
            );
        };
        // A browser sends a file input that was left alone as an empty field.
        let signature = upload.fields.iter().find(|(name, text)| name == "signature" && !text.is_empty());
        Ok(PluginPackage { wasm: upload.file.to_vec(), signature: signature.map(|(_, text)| text.clone()) })
    }
}

pub(super) async fn receive(call: &Call, body: Body) -> Result<PluginUpload> {
    let boundary = multer::parse_boundary(call.header(CONTENT_TYPE).unwrap_or_default()).map_err(refusal)?;

    let mut limit = MAX_BODY_BYTES as u64;
    let mut timeout = BODY_TIMEOUT;
    let size = body.size_hint();
    if size.upper().is_none_or(|most| most > limit) {
        require_installer(call).await?;
        limit += Limits::FILE_BYTES as u64;
        timeout = LARGE_BODY_TIMEOUT;
    }
    if size.lower() > limit {
        return Err(too_large());
    }

    let constraints = Constraints::new().size_limit(SizeLimit::new().whole_stream(limit));
    let parts = Multipart::with_constraints(body.into_data_stream(), boundary, constraints);
    match tokio::time::timeout(timeout, read(parts)).await {
        Ok(upload) => upload,
        Err(_) => Err(Invalid::new("body", "did not arrive in time").into()),
    }
}

/// Asked before a large body is read, so that nobody else can fill the memory. The route's guard still runs.
async fn require_installer(call: &Call) -> Result<()> {
    if !call.head.uri.path().starts_with("/console/") {
        return Admin::admit(call).await?.require_plugin_installer();
    }

    // The form's token is in the body, so for now only the origin tells that another site has sent the cookie.
    call.require_own_origin(&[])?;
    let cookie = call.visitor.session_cookie.as_deref().unwrap_or_default();
    let Some(caller) = callers::of_cookie(&call.tenant, cookie, call.visitor.clone()).await? else {
        return Err(ErrorKind::Forbidden.because("You are not signed in. Sign in, and upload the file again."));
    };
    Admin::new(call.tenant.clone(), caller).require_plugin_installer()
}

async fn read(mut parts: Multipart<'static>) -> Result<PluginUpload> {
    let mut upload = PluginUpload::default();
    let mut has_file = false;
    while let Some(part) = parts.next_field().await.map_err(refusal)? {
        let name = part.name().unwrap_or_default().to_owned();
        check_field("parameters", &name)?;
        let bytes = part.bytes().await.map_err(refusal)?;

        if name == FILE {
            Invalid::unless(!has_file, FILE, "must be given once")?;
            has_file = true;
            upload.file = bytes;
            continue;
        }
        let text = str::from_utf8(&bytes).map_err(|_| Invalid::new(name.as_str(), "must be text in UTF-8"))?;
        check_field(&name, text)?;
        upload.fields.push((name, text.to_owned()));
    }
    Ok(upload)
}

fn refusal(error: multer::Error) -> Error {
    match error {
        multer::Error::StreamSizeExceeded { .. } => too_large(),
        _ => Invalid::new("body", format!("is cut off, or is not valid `{MEDIA_TYPE}`")).into(),
    }
}

fn too_large() -> Error {
    ErrorKind::TooLarge.because(format!("The file is refused: {}.", LoadError::TooLarge))
}
