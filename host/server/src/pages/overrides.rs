//! The operator's `template_dir`. It is read once, when the server starts, and a mistake in it stops the start.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use minijinja::Environment;
use mortise_identity::mail::MailTemplates;
use mortise_identity::messages::Catalogues;
use mortise_model::TenantId;

const STYLE_SHEET: &str = "custom.css";
const BYTE_ORDER_MARK: char = '\u{feff}';
const MAIL_FOLDER: &str = "mail";
const LANGUAGE_FOLDER: &str = "languages";

/// The names and the contents of the files in a folder. Hidden files, which editors and Kubernetes add, are skipped.
fn files_in(folder: &Path) -> Result<Vec<(String, String)>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).with_context(|| format!("{} cannot be read", folder.display()))? {
        let entry = entry?;
        let path = entry.path();
        let name = entry.file_name().to_string_lossy().into_owned();
        if path.is_file() && !name.starts_with('.') {
            files.push((name, read_text(&path)?));
        }
    }
    Ok(files)
}

fn read_text(path: &Path) -> Result<String> {
    let bytes = fs::read(path).with_context(|| format!("{} cannot be read", path.display()))?;
    match String::from_utf8(bytes) {
        // ASCII text that was saved as UTF-16 is valid UTF-8 with NUL characters.
        Ok(text) if !text.contains('\0') => Ok(text.trim_start_matches(BYTE_ORDER_MARK).to_owned()),
        _ => bail!("{} must be saved as UTF-8", path.display()),
    }
}

/// Puts the folder's templates in place of the built-in ones. Returns its style sheet.
pub fn load_pages(folder: &Path, environment: &mut Environment<'static>) -> Result<String> {
    let mut files = files_in(folder)?;
    let console = folder.join("console");
    if console.is_dir() {
        for (name, text) in files_in(&console)? {
            files.push((format!("console/{name}"), text));
        }
    }

    let mut style = String::new();
    for (name, text) in files {
        let path = folder.join(&name);
        if name == STYLE_SHEET {
            style = text;
        } else if name.starts_with('_') || environment.get_template(&name).is_ok() {
            environment.add_template_owned(name, text).map_err(|error| anyhow!("{}: {error}", path.display()))?;
        } else {
            bail!("{} replaces no template; the name of a file to include must start with `_`", path.display());
        }
    }
    Ok(style)
}

pub fn load_mails(folder: Option<&Path>) -> Result<MailTemplates> {
    let mut templates = MailTemplates::default();
    let Some(folder) = folder else { return Ok(templates) };
    let folder = folder.join(MAIL_FOLDER);
    if !folder.is_dir() {
        return Ok(templates);
    }

    for (name, text) in files_in(&folder)? {
        templates.add(&name, &text).map_err(|rule| anyhow!("{} {rule}", folder.join(&name).display()))?;
    }
    Ok(templates)
}

/// The built-in languages, with the files in `languages` for all tenants and those in `languages/{id}` for one.
pub fn load_languages(folder: Option<&Path>) -> Result<Catalogues> {
    let mut catalogues = Catalogues::built_in().map_err(|rule| anyhow!("a built-in language file {rule}"))?;
    let Some(folder) = folder else { return Ok(catalogues) };
    let folder = folder.join(LANGUAGE_FOLDER);
    if !folder.is_dir() {
        return Ok(catalogues);
    }

    add_languages(&mut catalogues, None, &folder)?;
    for entry in fs::read_dir(&folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if entry.path().is_dir() && !name.starts_with('.') {
            add_languages(&mut catalogues, Some(&TenantId::from(name)), &entry.path())?;
        }
    }
    Ok(catalogues)
}

fn add_languages(catalogues: &mut Catalogues, tenant: Option<&TenantId>, folder: &Path) -> Result<()> {
    for (name, text) in files_in(folder)? {
        catalogues.add(tenant, &name, &text).map_err(|rule| anyhow!("{} {rule}", folder.join(&name).display()))?;
    }
    Ok(())
}
