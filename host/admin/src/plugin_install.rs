//! Installing plugins, and going back. A plugin serves every tenant, so all of this is the operator's.

use mortise_identity::crypto::sha256;
use mortise_identity::plugin_uploads::{self, PluginPackage};
use mortise_identity::plugin_versions::{self, Candidate, Misfit, VersionView};
use mortise_identity::{ErrorKind, Result};
use mortise_model::Invalid;
use mortise_model::permission::OPERATOR;
use mortise_sandbox::{Limits, LoadError, TrustedKeys};

use crate::{Admin, PluginReview};

const SHA256_DIGITS: usize = 64;

impl Admin {
    pub fn require_plugin_installer(&self) -> Result<()> {
        self.caller.require(OPERATOR)?;
        if !self.tenant.core.allows_plugin_install {
            let text = "Installing plugins is switched off. It needs `plugins = { allow_install = true }` in the \
                        configuration, and a restart.";
            return Err(ErrorKind::Forbidden.because(text));
        }
        Ok(())
    }

    pub async fn list_plugin_versions(&self) -> Result<Vec<VersionView>> {
        self.caller.require(OPERATOR)?;
        plugin_versions::list(&self.tenant.core).await
    }

    /// Tries a plugin against every record, and changes nothing. With `expected_sha256`, no other file is compiled.
    pub async fn review_plugin(&self, package: &PluginPackage, expected_sha256: Option<&str>) -> Result<PluginReview> {
        self.require_plugin_installer()?;
        check_package(package, expected_sha256)?;

        let signature = package.signature.as_deref();
        let candidate = Box::pin(plugin_versions::inspect(&self.tenant.core, &package.wasm, signature)).await?;
        Ok(self.review_of(candidate, signature))
    }

    /// `confirmed_sha256` is that of the file which the operator means, so that nothing else can take its place.
    pub async fn install_plugin(&self, package: &PluginPackage, confirmed_sha256: &str) -> Result<PluginReview> {
        self.require_plugin_installer()?;
        check_package(package, Some(confirmed_sha256))?;

        let signature = package.signature.as_deref();
        let origin = self.origin();
        let candidate =
            Box::pin(plugin_versions::install(&self.tenant.core, &package.wasm, signature, &origin)).await?;
        Ok(self.review_of(candidate, signature))
    }

    /// Keeps a reviewed file for [`Self::install_kept_plugin`], since a page cannot send it again by itself.
    pub async fn keep_reviewed_plugin(&self, package: &PluginPackage, review: &PluginReview) -> Result<()> {
        self.require_plugin_installer()?;
        plugin_uploads::keep(&self.tenant, self.caller.user_id()?, &review.sha256, package).await
    }

    pub async fn install_kept_plugin(&self, confirmed_sha256: &str) -> Result<PluginReview> {
        self.require_plugin_installer()?;
        let user = self.caller.user_id()?;
        let Some(package) = plugin_uploads::find(&self.tenant, user, confirmed_sha256).await? else {
            let text = "The reviewed file is no longer kept, so nothing was installed. Upload it again.";
            return Err(ErrorKind::NotFound.because(text));
        };

        let review = self.install_plugin(&package, confirmed_sha256).await?;
        // The plugin is installed, so this must not look like a failure. The upload expires anyway.
        if let Err(error) = plugin_uploads::discard(&self.tenant, user).await {
            tracing::warn!(%error, "an installed plugin's upload was not discarded");
        }
        Ok(review)
    }

    /// Returns the version that it has gone back to.
    pub async fn roll_back_plugin(&self, name: &str) -> Result<VersionView> {
        self.require_plugin_installer()?;
        Box::pin(plugin_versions::roll_back(&self.tenant.core, name, &self.origin())).await
    }

    /// The enabled records that stop working if the plugin is uninstalled.
    pub async fn plugin_dependents(&self, name: &str) -> Result<Vec<Misfit>> {
        self.require_plugin_installer()?;
        Box::pin(plugin_versions::dependents(&self.tenant.core, name)).await
    }

    /// Without `force`, it refuses while the plugin has [dependents](Self::plugin_dependents).
    pub async fn uninstall_plugin(&self, name: &str, force: bool) -> Result<()> {
        let dependents = self.plugin_dependents(name).await?;
        if !force && !dependents.is_empty() {
            let named = plugin_versions::name_misfits(&dependents);
            let text = format!("The plugin is in use. Disable these first, or confirm with `force`: {named}.");
            return Err(ErrorKind::Conflict.because(text));
        }
        Box::pin(plugin_versions::uninstall(&self.tenant.core, name, &self.origin())).await
    }

    fn review_of(&self, candidate: Candidate, signature: Option<&str>) -> PluginReview {
        let signed_by = self.tenant.core.plugins.sandbox().limits().trusted_keys.signer_of_verified(signature);
        PluginReview::of(candidate, signed_by)
    }
}

fn check_package(package: &PluginPackage, expected_sha256: Option<&str>) -> Result<()> {
    Invalid::unless(!package.wasm.is_empty(), "file", "is missing or empty")?;
    if package.wasm.len() > Limits::FILE_BYTES {
        return Err(ErrorKind::TooLarge.because(format!("The file is refused: {}.", LoadError::TooLarge)));
    }
    if let Some(signature) = &package.signature
        && (signature.len() > TrustedKeys::SIGNATURE_BYTES || signature.contains('\0'))
    {
        return Err(Invalid::new("signature", "is not in minisign's format").into());
    }

    let Some(expected) = expected_sha256 else { return Ok(()) };
    if expected.len() != SHA256_DIGITS || !expected.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return Err(Invalid::new("sha256", "must be 64 hexadecimal digits").into());
    }
    let actual = hex::encode(sha256(&package.wasm));
    if !actual.eq_ignore_ascii_case(expected) {
        return Err(Invalid::new("sha256", format!("does not match the file, whose digest is {actual}")).into());
    }
    Ok(())
}
